package document

import (
	"bytes"
	"encoding/json"
	"fmt"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

// EncodeValue returns a message as protojson on one line. Equal messages give
// equal bytes, which protojson itself does not promise. Its strings must be
// UTF-8, as those of any message that was decoded are.
func EncodeValue(m proto.Message) []byte {
	var out bytes.Buffer
	data, err := protojson.Marshal(m)
	if err == nil {
		err = json.Compact(&out, data)
	}
	if err != nil {
		panic(fmt.Sprintf("document: encoding %s: %v", proto.MessageName(m), err))
	}
	return out.Bytes()
}

// YAML rewrites JSON as block-style YAML, with its fields in the same order.
func YAML(data []byte) ([]byte, error) {
	tokens := json.NewDecoder(bytes.NewReader(data))
	tokens.UseNumber()
	root, err := nextNode(tokens)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	if err := encoder.Encode(root); err != nil {
		return nil, err
	}
	err = encoder.Close()
	return out.Bytes(), err
}

func nextNode(tokens *json.Decoder) (*yaml.Node, error) {
	token, err := tokens.Token()
	if err != nil {
		return nil, err
	}
	n := &yaml.Node{Kind: yaml.ScalarNode}
	switch t := token.(type) {
	case json.Delim:
		if n.Kind = yaml.SequenceNode; t == '{' {
			n.Kind = yaml.MappingNode
		}
		for tokens.More() {
			child, err := nextNode(tokens)
			if err != nil {
				return nil, err
			}
			n.Content = append(n.Content, child)
		}
		_, err = tokens.Token()
	case string:
		if n.Value = t; !isWord(t) {
			n.Style = yaml.DoubleQuotedStyle
		}
	case nil:
		n.Value = "null"
	default:
		n.Value = fmt.Sprint(t)
	}
	return n, err
}

// isWord reports whether every version of YAML reads s, unquoted, as text.
func isWord(s string) bool {
	for i, c := range s {
		letter := c|0x20 >= 'a' && c|0x20 <= 'z'
		if !letter && (i == 0 || (c < '-' || c > '9') && c != '_') {
			return false
		}
	}
	_, notBool := parseBool(s)
	return len(s) > 1 && notBool != nil && s != "null" && s != "Null" && s != "NULL"
}
