// Package hnsw is an in-memory index for nearest-neighbour search: a Hierarchical
// Navigable Small World graph (Malkov and Yashunin).
//
// All methods of an [Index] are safe for concurrent use. Searches take no lock and never
// wait for a writer, and calls to Put run in parallel. Errors about a vector or an option
// match [vector.ErrInvalid].
//
// Beyond the paper:
//   - Identical vectors share one node, so that copies cannot crowd out other neighbours.
//   - A search that lands in a crowd of nearly equal vectors raises its effort, up to 64 times.
//   - Every node keeps one incoming edge that pruning spares, so that all stay reachable.
//   - Under the dot metric, the graph is built on a transform to Euclidean distance.
//   - Deleted nodes are unlinked in batches, their neighbours relinked and their memory reused.
//   - A search returns min(K, matching items), scanning if the filter lets few through.
package hnsw
