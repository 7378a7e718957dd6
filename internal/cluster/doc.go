// Package cluster shards and replicates a collection of items on NATS.
//
// A [Collection] is what JetStream keeps: a definition, and for each shard a log
// of writes and a snapshot. It is the only source of truth. A [Replica] applies
// one shard's log to a local index, which it can rebuild at any time, and
// answers reads from it. A [Router] holds no data: it appends writes to the
// logs, asks one replica of each shard, and merges their answers.
//
// Nothing here elects a leader or tracks members. JetStream orders and
// replicates the logs, and a replica is known by its subscriptions alone.
package cluster
