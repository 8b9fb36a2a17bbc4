package main

import (
	"os"
	"time"

	"github.com/rs/zerolog"
	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/terminal"
	"github.com/tandemq/tandemq/internal/resource"
	"github.com/tandemq/tandemq/server"
)

func serveCommand() *cli.Command {
	options := newServeOptions()
	table := options.table()
	return &cli.Command{
		Name:  "serve",
		Usage: "Run a broker",
		Description: `Serves AMQP 0-9-1 and AMQP 1.0 on one port until SIGTERM or Ctrl-C.
The user guest, password guest, may log in from loopback.

Each flag is also a variable and a key in the --config file: --data-dir is
TANDEMQ_DATA_DIR and data-dir. A flag wins over a variable, and that over the file.

Examples:
  tandemq serve
  tandemq serve --data-dir /var/lib/tandemq --max-message-size 64MiB
  tandemq serve --config /etc/tandemq/tandemq.toml
  tandemq serve --node-id a --cluster-listen :25672 --cluster-secret-file /etc/tandemq/secret \
      --cluster-peers a=mq1:25672,b=mq2:25672,c=mq3:25672`,
		Flags:  table.Flags(),
		Before: cmdline.CheckArguments,
		Action: func(c *cli.Context) error {
			given, err := table.Load(c)
			if err == nil {
				err = options.complete(table, given)
			}
			if err != nil {
				return cmdline.Errorf(c, "%v", err)
			}
			options.Logger = newLogger(options.logLevel, options.logFormat)
			for _, warning := range table.Misspelt() {
				options.Logger.Warn().Msg(warning)
			}
			return serve(c, options.Config)
		},
	}
}

func serve(c *cli.Context, config server.Config) error {
	if config.Limits.Memory == 0 {
		config.Limits.Memory = resource.DefaultMemoryLimit()
	}
	configureRuntime(config.Limits.Memory)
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
	go paceCollector(c.Context, config.Cluster != nil)
	select {
	case <-c.Done():
		config.Logger.Info().Msg("stopping")
	case <-broker.Done():
	}
	return broker.Close()
}

func newLogger(levelName, format string) zerolog.Logger {
	level, _ := zerolog.ParseLevel(levelName) // the setting is a choice
	zerolog.TimeFieldFormat = "2006-01-02T15:04:05.000Z07:00"
	logger := zerolog.New(os.Stderr)
	if watched := terminal.Is(os.Stderr); format == "text" || format == "auto" && watched {
		logger = zerolog.New(zerolog.ConsoleWriter{
			Out: os.Stderr, NoColor: !watched || os.Getenv("NO_COLOR") != "", TimeFormat: time.TimeOnly, FormatPrepare: escapeMessage,
		})
	}
	return logger.Level(level).With().Timestamp().Logger()
}

// escapeMessage keeps a client's text in a log message on one line. The console
// writer quotes only the other fields.
func escapeMessage(fields map[string]any) error {
	if message, ok := fields[zerolog.MessageFieldName].(string); ok {
		fields[zerolog.MessageFieldName] = terminal.Escape(message, "")
	}
	return nil
}
