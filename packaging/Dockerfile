# From the top of the repository: docker build -f packaging/Dockerfile -t tandemq .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -ldflags='-s -w' -o /out/bin/tandemq ./cmd/tandemq && mkdir /out/data

FROM scratch
# For an OAuth 2 issuer's keys, and other brokers' TLS ports.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=build /out/bin/tandemq /usr/bin/tandemq
# A new volume takes its owner from this directory.
COPY --from=build --chown=65532:65532 /out/data /var/lib/tandemq
USER 65532:65532
# Some engines forward ports from loopback, where guest could log in. Set
# TANDEMQ_ADMIN_USER and TANDEMQ_ADMIN_PASSWORD for the first login.
ENV TANDEMQ_DATA_DIR=/var/lib/tandemq \
    TANDEMQ_LISTEN=:5672 \
    TANDEMQ_HTTP_LISTEN=:15672 \
    TANDEMQ_NO_GUEST=true
VOLUME /var/lib/tandemq
EXPOSE 5672 15672
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s \
    CMD ["/usr/bin/tandemq", "health", "ready", "--url", "http://127.0.0.1:15672"]
ENTRYPOINT ["/usr/bin/tandemq"]
CMD ["serve"]
