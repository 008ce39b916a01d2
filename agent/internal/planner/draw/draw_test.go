package draw

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"testing"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func TestNamesStayText(t *testing.T) {
	const a, b, name = `<script>`, `"&amp;'`, `]]><b>%s`
	path := &pb.Plan_Path{Nodes: []string{a, b}, Links: []string{name}}
	svg := SVG(&pb.Plan{
		Network: name, Nodes: []*pb.Plan_Node{{Name: a}, {Name: b, X: 160}},
		Links:    []*pb.Plan_Link{{Name: name, A: &pb.Network_Port{Node: a}, B: &pb.Network_Port{Node: b}, Channel: true, Risks: []string{a}}},
		Services: []*pb.Plan_Service{{Name: name, A: &pb.Network_End{Node: a}, B: &pb.Network_End{Node: b}, Paths: []*pb.Plan_Path{path}}},
	})
	texts, elements := map[string]bool{}, map[string]int{}
	for d := xml.NewDecoder(bytes.NewReader(svg)); ; {
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			t.Fatalf("%v\n%s", err, svg)
		}
		switch token := token.(type) {
		case xml.CharData:
			texts[string(token)] = true
		case xml.StartElement:
			elements[token.Name.Local]++
		}
	}
	if !texts[a] || !texts[b] || !texts[name+": routed"] || elements["script"]+elements["b"] > 0 || elements["path"] != 2 {
		t.Errorf("the picture is:\n%s", svg)
	}
}
