package main

import (
	"os"
	"time"

	"github.com/mattn/go-isatty"
	"github.com/rs/zerolog"
	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/server"
)

const (
	defaultListen     = "127.0.0.1:5672"
	defaultHTTPListen = "127.0.0.1:15672"
)

func serveCommand() *cli.Command {
	limits := protocol.DefaultLimits()
	frameSize, messageSize := byteSize(limits.FrameSize), byteSize(limits.MessageSize)
	return &cli.Command{
		Name:  "serve",
		Usage: "Run a broker",
		Description: `Serves AMQP 0-9-1 and AMQP 1.0 on one port until SIGTERM or Ctrl-C.
The user guest, password guest, may log in from loopback.

Examples:
  tandemq serve
  tandemq serve --data-dir /var/lib/tandemq --max-message-size 64MiB
  tandemq serve --node-id a --cluster-listen :25672 --cluster-secret-file /etc/tandemq/secret \
      --cluster-peers a=mq1:25672,b=mq2:25672,c=mq3:25672`,
		Flags: append([]cli.Flag{
			&cli.StringFlag{Name: "data-dir", Value: "tandemq-data", EnvVars: []string{"TANDEMQ_DATA_DIR"},
				Usage: "keep data in `DIR`"},
			&cli.StringFlag{Name: "listen", Value: defaultListen, EnvVars: []string{"TANDEMQ_LISTEN"},
				Usage: "serve AMQP on `HOST:PORT`; port 0 picks a free one"},
			&cli.StringFlag{Name: "http-listen", Value: defaultHTTPListen, EnvVars: []string{"TANDEMQ_HTTP_LISTEN"},
				Usage: "serve HTTP on `HOST:PORT`; \"\" opens no HTTP port"},
			&cli.GenericFlag{Name: "max-frame-size", Value: &frameSize, EnvVars: []string{"TANDEMQ_MAX_FRAME_SIZE"},
				Usage: "refuse frames above `SIZE`"},
			&cli.GenericFlag{Name: "max-message-size", Value: &messageSize, EnvVars: []string{"TANDEMQ_MAX_MESSAGE_SIZE"},
				Usage: "refuse messages above `SIZE`"},
			&cli.DurationFlag{Name: "heartbeat", Value: limits.Heartbeat, EnvVars: []string{"TANDEMQ_HEARTBEAT"},
				Usage: "propose `DURATION` as the heartbeat (0-9-1) and idle time-out (1.0)"},
			&cli.DurationFlag{Name: "handshake-timeout", Value: limits.Handshake, EnvVars: []string{"TANDEMQ_HANDSHAKE_TIMEOUT"},
				Usage: "give a client `DURATION` to open its connection"},
			&cli.StringFlag{Name: "log-level", Value: "info", EnvVars: []string{"TANDEMQ_LOG_LEVEL"},
				Usage: "log from `LEVEL` up: debug, info, warn or error"},
			&cli.StringFlag{Name: "log-format", Value: "auto", EnvVars: []string{"TANDEMQ_LOG_FORMAT"},
				Usage: "log in `FORMAT`: text, json, or auto for text on a terminal and json elsewhere"},
		}, clusterFlags()...),
		Before: noArguments,
		Action: func(c *cli.Context) error {
			return serve(c, server.Config{
				DataDir:          c.String("data-dir"),
				Listen:           c.String("listen"),
				HTTPListen:       c.String("http-listen"),
				MaxFrameSize:     int(frameSize),
				MaxMessageSize:   int(messageSize),
				Heartbeat:        c.Duration("heartbeat"),
				HandshakeTimeout: c.Duration("handshake-timeout"),
			})
		},
	}
}

func serve(c *cli.Context, config server.Config) (err error) {
	// Package server would take these zero values to mean its own defaults.
	for _, flag := range []string{"data-dir", "listen", "heartbeat", "handshake-timeout"} {
		if value := c.Value(flag); value == "" || value == time.Duration(0) {
			return usageError(c, "--%s cannot be empty or zero", flag)
		}
	}
	if config.Cluster, err = clusterConfig(c); err != nil {
		return err
	}
	if config.Logger, err = newLogger(c); err != nil {
		return err
	}
	if err := runBroker(c, config); err != nil {
		config.Logger.Error().Msg(err.Error())
		return cli.Exit("", 1)
	}
	config.Logger.Info().Msg("stopped")
	return nil
}

func runBroker(c *cli.Context, config server.Config) error {
	broker, err := server.Start(config)
	if err != nil {
		return err
	}
	select {
	case <-c.Done():
		config.Logger.Info().Msg("stopping")
	case <-broker.Done():
	}
	return broker.Close()
}

func newLogger(c *cli.Context) (logger zerolog.Logger, err error) {
	level, err := zerolog.ParseLevel(c.String("log-level"))
	if err != nil || level < zerolog.DebugLevel || level > zerolog.ErrorLevel {
		return logger, usageError(c, "--log-level is %q, and must be debug, info, warn or error", c.String("log-level"))
	}
	zerolog.TimeFieldFormat = "2006-01-02T15:04:05.000Z07:00"
	switch format, terminal := c.String("log-format"), isatty.IsTerminal(os.Stderr.Fd()); {
	case format == "text" || format == "auto" && terminal:
		logger = zerolog.New(zerolog.ConsoleWriter{Out: os.Stderr, NoColor: !terminal, TimeFormat: time.TimeOnly, FormatPrepare: escapeMessage})
	case format == "json" || format == "auto":
		logger = zerolog.New(os.Stderr)
	default:
		return logger, usageError(c, "--log-format is %q, and must be text, json or auto", format)
	}
	return logger.Level(level).With().Timestamp().Logger(), nil
}

// escapeMessage keeps a client's text in a log message on one line. The console
// writer quotes only the other fields.
func escapeMessage(fields map[string]any) error {
	if message, ok := fields[zerolog.MessageFieldName].(string); ok {
		fields[zerolog.MessageFieldName] = escapeControls(message, "")
	}
	return nil
}
