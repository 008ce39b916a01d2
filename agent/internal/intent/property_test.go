package intent_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// fill sets random fields of a message, to values that are often right for them.
func fill(r *rand.Rand, m protoreflect.Message) {
	if d, ok := m.Interface().(*durationpb.Duration); ok {
		proto.Merge(d, durationpb.New(pick(r, 0, 1500*time.Microsecond+7, time.Second)))
		return
	}
	density := pick(r, 0.3, 0.6, 0.9)
	for _, i := range r.Perm(m.Descriptor().Fields().Len()) {
		switch f := m.Descriptor().Fields().Get(i); {
		case r.Float64() > density || f.IsMap():
		case f.IsList():
			for range 1 + r.IntN(2) {
				list := m.Mutable(f).List()
				list.Append(draw(r, f, list.NewElement()))
			}
		default:
			m.Set(f, draw(r, f, m.NewField(f)))
		}
	}
}

func draw(r *rand.Rand, f protoreflect.FieldDescriptor, blank protoreflect.Value) protoreflect.Value {
	switch f.Kind() {
	case protoreflect.MessageKind:
		fill(r, blank.Message())
		return blank
	case protoreflect.BoolKind:
		return protoreflect.ValueOfBool(true)
	case protoreflect.EnumKind:
		return protoreflect.ValueOfEnum(protoreflect.EnumNumber(r.IntN(min(f.Enum().Values().Len(), 8))))
	case protoreflect.Uint32Kind:
		return protoreflect.ValueOfUint32(pick[uint32](r, 1, 2, 8, 16, 16, 64, 80, 96, 2048, 1<<32-1))
	case protoreflect.Uint64Kind:
		return protoreflect.ValueOfUint64(pick[uint64](r, 1, 1000, 25_000_000, 1<<40))
	}
	address := pick(r, "2001:DB8:%d::", " fd00:0:%d:0:: ", "2001:db8::%d", "192.0.2.%d")
	address = fmt.Sprintf(address, r.IntN(200))
	switch name := string(f.Name()); name {
	case "phys_address", "peer_mac":
		return protoreflect.ValueOfString(pick(r, "02:00:00:00:00:0A", "0200.0000.000b"))
	case "ip_addresses", "dst_network", "prefix_address", "locators", "sid_blocks":
		return protoreflect.ValueOfString(address + pick(r, "/24", "/32", "/64"))
	case "ipfix_collector":
		return protoreflect.ValueOfString(pick(r, "192.0.2.1:4739", " [2001:DB8::1]:1 "))
	case "socket_filename":
		return protoreflect.ValueOfString("/run/memif.sock")
	default:
		if strings.Contains(name, "name") || strings.Contains(name, "interface") || name == "label" || name == "secret" {
			return protoreflect.ValueOfString(pick(r, "east", "west", "Eth0/1", "010", "é \"x\": <y>"))
		}
		return protoreflect.ValueOfString(address)
	}
}

// typeOfLink spares the test waiting for type and link to agree by chance.
func typeOfLink(i *pb.Interface) pb.Interface_Type {
	switch {
	case i.GetSub() != nil:
		i.Link = &pb.Interface_Sub{Sub: &pb.SubInterface{ParentName: i.GetSub().GetParentName(), SubId: i.GetSub().GetSubId()}}
		return pb.Interface_SUB_INTERFACE
	case i.GetAfpacket() != nil:
		return pb.Interface_AF_PACKET
	case i.GetMemif() != nil:
		return pb.Interface_MEMIF
	case i.GetTap() != nil:
		return pb.Interface_TAP
	}
	return i.GetType()
}

// parseWhatIsValid clears the fields that are at fault and parses the rest.
func parseWhatIsValid(kind *intent.Kind, m proto.Message) (intent.Item, error) {
	_, err := kind.Parse(m)
	for _, p := range intent.ProblemsOf(err) {
		name := strings.FieldsFunc(p.Field, func(r rune) bool { return r == '.' || r == '[' })[0]
		if f := m.ProtoReflect().Descriptor().Fields().ByJSONName(name); f != nil {
			m.ProtoReflect().Clear(f)
		}
	}
	return kind.Parse(m)
}

func TestItemsSurviveTheirMessages(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	behaviours, links := map[intent.Behaviour]bool{}, map[string]bool{}
	for _, kind := range intent.Kinds {
		valid := 0
		for range 3000 {
			m := kind.New()
			fill(r, m.ProtoReflect())
			switch m := m.(type) {
			case *pb.Interface:
				m.Type = typeOfLink(m)
			case *pb.Connection:
				// Hardly any list of random hops is a path.
				m.Hops = append(m.Hops[:min(len(m.GetHops()), 1)], &pb.Connection_Hop{Sid: "A::"}, &pb.Connection_Hop{Sid: "b::"})
			}
			item, err := parseWhatIsValid(kind, m)
			if err != nil {
				continue
			}
			valid++
			switch item := item.(type) {
			case *intent.LocalSID:
				behaviours[item.Behaviour] = true
			case *intent.Interface:
				links[item.Link.Type().String()] = true
			}
			again, failure := document.DecodeIntent(item.Key(), document.EncodeValue(item.Message()))
			if failure != nil || !intent.Equal(item, again) || !intent.Satisfies(again, item) || intent.Replaces(item, again) {
				t.Fatalf("%v\nbecame %+v\n  then %+v, %v", m, item, again, failure)
			}
			if key := item.Key(); intent.KindOfKey(key) != kind || intent.KindOf(item) != kind || intent.CanonicalKey(key) != key {
				t.Fatalf("%v has the key %s", m, key)
			}
			for _, need := range item.Relations().Needs {
				if need.Label == "" || need.Resource.Class == "" {
					t.Fatalf("%v has the need %+v", m, need)
				}
			}
		}
		if valid < 30 {
			t.Errorf("only %d of the random %s were valid", valid, kind.Name)
		}
	}
	if len(behaviours) != len(intent.Behaviours) || len(links) != 6 {
		t.Errorf("the messages reached only %v and %v", behaviours, links)
	}
}

func randomClaims(r *rand.Rand) (claims []intent.Claim) {
	table := r.Uint32N(2)
	// The spans of one item never overlap, so each gets a half of the space.
	for half := range r.IntN(3) {
		address := netip.AddrFrom4([4]byte{192, 0, 2, byte(half<<5 | r.IntN(32))})
		if r.IntN(4) == 0 {
			address = netip.AddrFrom16(address.As16())
		}
		prefix := netip.PrefixFrom(address, address.BitLen()-r.IntN(6)).Masked()
		claims = append(claims, intent.Claim{Resource: intent.Resource{Class: "span", Table: table, Prefix: prefix}, Span: true})
	}
	if r.IntN(2) == 0 {
		claims = append(claims, intent.Claim{Resource: intent.Resource{Class: "name", Name: pick(r, "a", "b", "c", "d")}, Shared: r.IntN(3) > 0})
	}
	return claims
}

func clash(a, b []intent.Claim) bool {
	for _, x := range a {
		for _, y := range b {
			overlap := x.Span && y.Span && x.Resource.Table == y.Resource.Table && x.Resource.Prefix.Overlaps(y.Resource.Prefix)
			if overlap || x.Resource == y.Resource && (!x.Shared || !y.Shared) {
				return true
			}
		}
	}
	return false
}

func TestLedgerMatchesComparingAllPairs(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	ledger, model := intent.NewLedger(), map[string][]intent.Claim{}
	const steps = 20000
	conflicts := 0
	for step := range steps {
		key := fmt.Sprint(r.IntN(16))
		if r.IntN(5) == 0 {
			ledger.Delete(key)
			delete(model, key)
			continue
		}
		claims, rivals := randomClaims(r), map[string]bool{}
		for other, held := range model {
			if other != key && clash(claims, held) {
				rivals[other] = true
			}
		}
		switch c := ledger.Put(key, claims); {
		case c == nil && len(rivals) == 0:
			model[key] = claims
		case c != nil && rivals[c.Holder]:
			conflicts++
		default:
			t.Fatalf("step %d: %s claims %v among %v: got %v, want one of %v", step, key, claims, model, c, rivals)
		}
	}
	if conflicts < steps/10 || conflicts > steps*7/10 {
		t.Errorf("%d conflicts in %d steps leave a case hardly tested", conflicts, steps)
	}
}
