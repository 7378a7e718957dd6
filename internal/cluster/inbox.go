package cluster

import (
	"crypto/rand"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"

	"github.com/sextant/sextant/internal/server"
)

// An answer that does not fit a NATS message is sent in parts, with these headers.
const (
	answerIDHeader    = "Sextant-Answer"
	answerBytesHeader = "Sextant-Answer-Bytes"
)

// maxAnswerBytes is well under the backlog at which NATS drops a client.
const maxAnswerBytes = 32 << 20

var errAnswerTooLarge = fmt.Errorf("the answer of one shard is %w: the limit is %d bytes", server.ErrTooLarge, maxAnswerBytes)

// reply sends an answer. Core NATS may lose it, and then the router asks again.
func (c *Collection) reply(subject string, a *answer) {
	data, err := encode(a)
	if len(data) > maxAnswerBytes {
		err = errAnswerTooLarge
	}
	if err != nil {
		data, _ = encode(&answer{Fault: newFault(err)})
	}
	limit := c.maxMessageBytes()
	if len(data) <= limit {
		_ = c.nc.Publish(subject, data)
		return
	}
	header := nats.Header{answerIDHeader: {rand.Text()}, answerBytesHeader: {strconv.Itoa(len(data))}}
	for part := range slices.Chunk(data, limit) {
		_ = c.nc.PublishMsg(&nats.Msg{Subject: subject, Header: header, Data: part})
	}
}

// An inbox receives all of a router's replies through one subscription, because
// a new one for each read would have to be announced to every NATS server.
type inbox struct {
	prefix       string
	subscription *nats.Subscription

	mu        sync.Mutex
	last      uint64
	exchanges map[uint64]*exchange
}

// An exchange is a set of messages, numbered by slot, that await their replies.
type exchange struct {
	id      uint64
	prefix  string
	replies chan reply
	partial map[string][]byte // by answer id
}

type reply struct {
	slot   int
	data   []byte // empty if a replica only says that it is working
	nobody bool   // NATS knows of no subscriber
}

func newInbox(nc *nats.Conn) (in *inbox, err error) {
	in = &inbox{prefix: nc.NewInbox() + ".", exchanges: map[uint64]*exchange{}}
	in.subscription, err = nc.Subscribe(in.prefix+"*.*", in.deliver)
	return in, err
}

func (in *inbox) open(slots int) *exchange {
	const repliesPerSlot = 16 // more at once are dropped, like any lost message
	x := &exchange{replies: make(chan reply, repliesPerSlot*slots)}
	in.mu.Lock()
	defer in.mu.Unlock()
	in.last++
	x.id, x.prefix = in.last, in.prefix+strconv.FormatUint(in.last, 10)+"."
	in.exchanges[x.id] = x
	return x
}

func (in *inbox) close(x *exchange) {
	in.mu.Lock()
	defer in.mu.Unlock()
	delete(in.exchanges, x.id)
}

func (x *exchange) subject(slot int) string { return x.prefix + strconv.Itoa(slot) }

func (in *inbox) deliver(m *nats.Msg) {
	idText, slotText, _ := strings.Cut(strings.TrimPrefix(m.Subject, in.prefix), ".")
	id, _ := strconv.ParseUint(idText, 10, 64)
	slot, err := strconv.ParseUint(slotText, 10, 31)
	in.mu.Lock()
	x := in.exchanges[id]
	in.mu.Unlock()
	if x == nil || err != nil {
		return
	}
	if data, whole := x.assemble(m); whole {
		select {
		case x.replies <- reply{int(slot), data, m.Header.Get("Status") == "503"}:
		default:
		}
	}
}

// assemble joins parts, which arrive in order. An answer that lost one never ends.
func (x *exchange) assemble(m *nats.Msg) (data []byte, whole bool) {
	id := m.Header.Get(answerIDHeader)
	if id == "" {
		return m.Data, true
	}
	if x.partial == nil {
		x.partial = map[string][]byte{}
	}
	data = append(x.partial[id], m.Data...)
	x.partial[id] = data
	return data, strconv.Itoa(len(data)) == m.Header.Get(answerBytesHeader)
}
