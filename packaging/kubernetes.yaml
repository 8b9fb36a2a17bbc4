# Three nodes. They need the Secret "tandemq", which docs/install.md creates.
apiVersion: v1
kind: Service
metadata:
  name: tandemq
spec:
  selector: {app: tandemq}
  ports:
    - {name: amqp, port: 5672, targetPort: amqp}
    - {name: http, port: 15672, targetPort: http}
---
apiVersion: v1
kind: Service
metadata:
  name: tandemq-peers
spec:
  clusterIP: None
  # A node becomes ready only after it has found its peers.
  publishNotReadyAddresses: true
  selector: {app: tandemq}
  ports:
    - {name: cluster, port: 25672, targetPort: cluster}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tandemq
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: tandemq}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tandemq
spec:
  serviceName: tandemq-peers
  replicas: 3
  # No pod is ready alone, so none may wait for another. Updates still go one by one.
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels: {app: tandemq}
  template:
    metadata:
      labels: {app: tandemq}
    spec:
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      # The Service would add variables that begin with TANDEMQ_.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      affinity:
        podAntiAffinity:
          # Preferred, so that one machine can try it. Require it in production.
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {app: tandemq}
      containers:
        - name: tandemq
          image: tandemq
          imagePullPolicy: IfNotPresent
          env:
            - name: TANDEMQ_NODE_ID
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: TANDEMQ_CLUSTER_LISTEN
              value: ":25672"
            - name: TANDEMQ_CLUSTER_PEERS
              value: >-
                tandemq-0=tandemq-0.tandemq-peers:25672,
                tandemq-1=tandemq-1.tandemq-peers:25672,
                tandemq-2=tandemq-2.tandemq-peers:25672
            - name: TANDEMQ_CLUSTER_SECRET_FILE
              value: /etc/tandemq/cluster-secret
            - name: TANDEMQ_ADMIN_USER
              value: admin
            - name: TANDEMQ_ADMIN_PASSWORD_FILE
              value: /etc/tandemq/admin-password
          ports:
            - {name: amqp, containerPort: 5672}
            - {name: http, containerPort: 15672}
            - {name: cluster, containerPort: 25672}
          # Only readiness depends on a majority. A restart would not bring one back.
          startupProbe:
            tcpSocket: {port: http}
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            tcpSocket: {port: http}
            periodSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          resources:
            # The broker keeps to 80% of the memory limit.
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/tandemq}
            - {name: secrets, mountPath: /etc/tandemq, readOnly: true}
      volumes:
        - name: secrets
          secret:
            secretName: tandemq
            items:
              - {key: cluster-secret, path: cluster-secret}
              - {key: admin-password, path: admin-password}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
