package api

// Definitions are everything but the messages, of a broker or of one virtual host.
type Definitions struct {
	DefinitionsHead

	// Only a broker's have these.
	Users            []User            `json:"users,omitzero"`
	VHosts           []VHostSettings   `json:"vhosts,omitzero"`
	Permissions      []Permission      `json:"permissions,omitzero"`
	TopicPermissions []TopicPermission `json:"topic_permissions,omitzero"`
	GlobalParameters []Parameter       `json:"global_parameters,omitzero"`

	Parameters []Parameter        `json:"parameters"`
	Policies   []Policy           `json:"policies"`
	Queues     []QueueSettings    `json:"queues"`
	Exchanges  []ExchangeSettings `json:"exchanges"`
	Bindings   []Binding          `json:"bindings"`
}

// A DefinitionsHead is what Definitions have before their lists.
type DefinitionsHead struct {
	RabbitVersion   string `json:"rabbit_version"`
	RabbitMQVersion string `json:"rabbitmq_version"`
	ProductName     string `json:"product_name"`
	ProductVersion  string `json:"product_version"`
	// Format is cluster or single_virtual_host.
	Format string `json:"rabbitmq_definition_format"`

	// Only a virtual host's definitions have these.
	OriginalVHost string         `json:"original_vhost_name,omitempty"`
	Metadata      *VHostMetadata `json:"metadata,omitempty"`
	Limits        Limits         `json:"limits,omitempty"`
}

// An ImportReport says what an import has done, or what a dry run would do.
type ImportReport struct {
	DryRun bool `json:"dry_run"`
	// Counts has the number of entries in each section, such as queues.
	Counts map[string]int `json:"counts"`
	// Skipped are entries that need no import, such as the exchanges that every virtual host has.
	Skipped []Problem `json:"skipped"`
}

// A Problem is about one entry of a definitions file.
type Problem struct {
	Line int `json:"line"`
	// Object names the entry, as in "queue 'orders' in vhost '/'".
	Object string `json:"object"`
	Reason string `json:"reason"`
}
