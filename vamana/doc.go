// Package vamana builds and searches Vamana graphs, the flat proximity graphs
// of DiskANN. It does no I/O of its own.
//
// [Index] is a whole in-memory index: build it, search it, insert and delete.
// Errors about a vector or an option match [vector.ErrInvalid].
//
// The parts are there for indexes that keep their vectors elsewhere. [Graph]
// is the edges alone, [Link] finds edges for many vectors at once with matrix
// products, and [List] is the sorted array that drives a greedy search.
package vamana
