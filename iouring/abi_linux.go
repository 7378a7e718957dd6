package iouring

// The kernel's side of the interface, from include/uapi/linux/io_uring.h.

const (
	setupCoopTaskrun = 1 << 8 // Linux 5.19
	setupTaskrunFlag = 1 << 9

	featSingleMmap = 1 << 0
	featPoll32Bits = 1 << 6 // marks Linux 5.9, which has all that is used here

	offsetRings   = 0
	offsetEntries = 0x10000000

	opRead          = 22
	registerEventfd = 4

	enterGetEvents = 1 << 0

	sqTaskrun         = 1 << 2
	cqEventfdDisabled = 1 << 0
)

// params is struct io_uring_params.
type params struct {
	sqEntries, cqEntries uint32
	flags                uint32
	_                    [2]uint32
	features             uint32
	_                    [4]uint32
	sq                   sqOffsets
	cq                   cqOffsets
}

// sqOffsets is struct io_sqring_offsets.
type sqOffsets struct {
	_, tail  uint32
	_        [2]uint32
	flags, _ uint32
	array    uint32
	_        [3]uint32
}

// cqOffsets is struct io_cqring_offsets.
type cqOffsets struct {
	head, tail  uint32
	_           [3]uint32
	cqes, flags uint32
	_           [3]uint32
}

// sqe is struct io_uring_sqe, a submission.
type sqe struct {
	opcode   uint8
	_        [3]uint8
	fd       int32
	offset   uint64
	address  uint64
	length   uint32
	_        uint32
	userData uint64
	_        [3]uint64
}

// cqe is struct io_uring_cqe, a completion.
type cqe struct {
	userData uint64
	result   int32
	_        uint32
}
