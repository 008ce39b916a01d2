// Package auth guards the agents' messages to each other against forgery and
// replay, with a key that they share.
//
// A seal is the time of sending and a MAC. A receiver accepts each seal once, and
// only while it is recent. It needs no memory across a restart, because it refuses
// every seal that an earlier run could have accepted.
package auth

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash"
	"net/netip"
	"time"
)

const (
	stampSize, macSize = 8, 16
	// Size is the length of a seal.
	Size = stampSize + macSize

	// Ahead is how far a sender's clock may lead the receiver's, and so how long
	// a new Guard refuses everything.
	Ahead = time.Second
	// Behind is how old a seal may be, by delay and by a slow clock together.
	Behind = 10 * time.Second
)

// The reasons for a refusal.
var (
	ErrForged   = errors.New("the message was not sealed with this key for this receiver")
	ErrUntimely = errors.New("the message's time is too far from this node's")
	ErrReplayed = errors.New("the message has come before")
)

// Guard seals and opens the messages of one protocol, for one goroutine at a time.
type Guard struct {
	mac     hash.Hash
	purpose string
	sealed  int64
	// No stamp up to floor is accepted. Recent and older have the seals accepted
	// above it, since and before the last turn.
	floor         int64
	recent, older generation
	turn          time.Time
}

type generation struct {
	seals  map[[Size]byte]bool
	newest int64
}

// New returns a Guard. The purpose names the protocol, so that a seal of one is
// worthless in another with the same key.
func New(key Key, purpose string, now time.Time) *Guard {
	return &Guard{mac: hmac.New(sha256.New, key), purpose: purpose, floor: now.Add(Ahead).UnixNano()}
}

// Seal appends a seal to a message for the address `to`.
func (g *Guard) Seal(now time.Time, to netip.Addr, message []byte) []byte {
	g.sealed = max(g.sealed+1, now.UnixNano())
	message = binary.BigEndian.AppendUint64(message, uint64(g.sealed))
	return append(message, g.sum(to, message)...)
}

// Open checks a message that ends in a seal and came for the address `to`.
func (g *Guard) Open(now time.Time, to netip.Addr, message []byte) error {
	end := len(message)
	if end < Size || !hmac.Equal(message[end-macSize:], g.sum(to, message[:end-macSize])) {
		return ErrForged
	}
	seal := [Size]byte(message[end-Size:])
	stamp := int64(binary.BigEndian.Uint64(seal[:]))
	if !now.Before(g.turn) {
		g.floor, g.turn = max(g.floor, g.older.newest), now.Add(Ahead+Behind)
		g.older, g.recent = g.recent, generation{seals: map[[Size]byte]bool{}}
	}
	switch {
	case g.recent.seals[seal] || g.older.seals[seal]:
		return ErrReplayed
	case stamp <= g.floor || stamp < now.Add(-Behind).UnixNano() || stamp > now.Add(Ahead).UnixNano():
		return ErrUntimely
	}
	g.recent.seals[seal], g.recent.newest = true, max(g.recent.newest, stamp)
	return nil
}

func (g *Guard) sum(to netip.Addr, stamped []byte) []byte {
	g.mac.Reset()
	g.mac.Write(append([]byte(g.purpose), 0))
	g.mac.Write(to.AsSlice())
	g.mac.Write(stamped)
	return g.mac.Sum(nil)[:macSize]
}
