package intent

import (
	"google.golang.org/protobuf/proto"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Redaction stands for a secret in replies and logs. Leaving the secret out
// instead would drop it when the reply is written back.
const Redaction = "(redacted)"

// Redacted returns m, or a copy without its secrets, for replies and logs.
func Redacted(m proto.Message) proto.Message {
	if i, ok := m.(*pb.Interface); ok && i.GetMemif().GetSecret() != "" {
		i = proto.CloneOf(i)
		i.GetMemif().Secret = Redaction
		return i
	}
	return m
}

// Unredacted puts the secret of stored, which may be nil, in the place of an
// item's Redaction. It reports false if there is none to put there.
func Unredacted(item, stored Item) (Item, bool) {
	link := memifOf(item)
	if link.Secret != Redaction {
		return item, true
	}
	link.Secret = memifOf(stored).Secret
	restored := *item.(*Interface)
	restored.Link = link
	return &restored, link.Secret != ""
}

func memifOf(item Item) (link Memif) {
	if i, ok := item.(*Interface); ok {
		link, _ = i.Link.(Memif)
	}
	return link
}
