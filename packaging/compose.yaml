# Three nodes on one machine. docs/install.md says how to start them.
name: tandemq

x-node: &node
  image: tandemq
  pull_policy: never
  restart: unless-stopped
  stop_grace_period: 60s
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-settings: &settings
  TANDEMQ_CLUSTER_LISTEN: ":25672"
  TANDEMQ_CLUSTER_PEERS: a=node-a:25672,b=node-b:25672,c=node-c:25672
  TANDEMQ_CLUSTER_SECRET: ${TANDEMQ_CLUSTER_SECRET:?set it to a random secret}
  TANDEMQ_ADMIN_USER: admin
  TANDEMQ_ADMIN_PASSWORD: ${TANDEMQ_ADMIN_PASSWORD:?set it to the password for admin}

# No node may wait for another's health: a new cluster forms once all three are up.
services:
  node-a:
    <<: *node
    environment:
      <<: *settings
      TANDEMQ_NODE_ID: a
    ports: ["127.0.0.1:5672:5672", "127.0.0.1:15672:15672"]
    volumes: ["data-a:/var/lib/tandemq"]
  node-b:
    <<: *node
    environment:
      <<: *settings
      TANDEMQ_NODE_ID: b
    ports: ["127.0.0.1:5673:5672", "127.0.0.1:15673:15672"]
    volumes: ["data-b:/var/lib/tandemq"]
  node-c:
    <<: *node
    environment:
      <<: *settings
      TANDEMQ_NODE_ID: c
    ports: ["127.0.0.1:5674:5672", "127.0.0.1:15674:15672"]
    volumes: ["data-c:/var/lib/tandemq"]

# Compose would take a name of one letter for a Windows drive.
volumes:
  data-a:
  data-b:
  data-c:
