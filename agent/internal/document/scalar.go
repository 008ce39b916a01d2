package document

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/reflect/protoreflect"
)

func scalarText(n *yaml.Node) (string, error) {
	switch {
	case n.Kind != yaml.ScalarNode || isNull(n):
		return "", fmt.Errorf("expected a single value but found %s", describe(n))
	case n.Style&yaml.TaggedStyle != 0 && (!strings.HasPrefix(n.ShortTag(), "!!") || n.ShortTag() == "!!binary"):
		return "", errors.New("YAML tags are not supported; put a value that starts with ! in quotes")
	}
	return n.Value, nil
}

func parseScalar(n *yaml.Node, f protoreflect.FieldDescriptor) (protoreflect.Value, error) {
	text, err := scalarText(n)
	if err != nil {
		return protoreflect.Value{}, err
	}
	switch word := strings.TrimSpace(text); f.Kind() {
	case protoreflect.StringKind:
		return protoreflect.ValueOfString(text), nil
	case protoreflect.BoolKind:
		v, err := parseBool(word)
		return protoreflect.ValueOfBool(v), err
	case protoreflect.EnumKind:
		v, err := parseEnum(word, f.Enum())
		return protoreflect.ValueOfEnum(v), err
	case protoreflect.Uint32Kind:
		v, err := parseUint32(word)
		return protoreflect.ValueOfUint32(v), err
	case protoreflect.Uint64Kind:
		// These are rates in kbit/s, of which every valid one has 32 bits at most.
		v, err := parseUint32(word)
		return protoreflect.ValueOfUint64(uint64(v)), err
	default:
		return protoreflect.Value{}, fmt.Errorf("a field of type %s cannot be read", f.Kind())
	}
}

func parseBool(s string) (bool, error) {
	switch strings.ToLower(s) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, fmt.Errorf("%.64q is neither true nor false", s)
}

func parseEnum(s string, enum protoreflect.EnumDescriptor) (protoreflect.EnumNumber, error) {
	values := enum.Values()
	names := make([]string, values.Len())
	for i := range names {
		v := values.Get(i)
		names[i] = string(v.Name())
		if strings.EqualFold(strings.ReplaceAll(s, "-", "_"), names[i]) || s == strconv.Itoa(int(v.Number())) {
			return v.Number(), nil
		}
	}
	return 0, fmt.Errorf("unknown value %.64q; %s", s, Suggest(s, names))
}

// parseUint32 takes 4096, 0x1000, 4_096, 4096.0 and 4.096e3. A leading zero
// does not make a number octal.
func parseUint32(s string) (uint32, error) {
	digits := strings.ToLower(strings.ReplaceAll(s, "_", ""))
	if hex, ok := strings.CutPrefix(digits, "0x"); ok {
		if v, err := strconv.ParseUint(hex, 16, 32); err == nil {
			return uint32(v), nil
		}
	} else if v, err := strconv.ParseFloat(digits, 64); err == nil && v >= 0 && v <= math.MaxUint32 && v == math.Trunc(v) {
		if _, fraction, _ := strings.Cut(digits, "."); fraction == "000" {
			return 0, fmt.Errorf("%.64q is %.0f in some countries and %.0f in others; write it without the point", s, v, v*1000)
		}
		return uint32(v), nil
	}
	return 0, fmt.Errorf("%.64q is not a whole number from 0 to %d", s, uint32(math.MaxUint32))
}

func parseDuration(n *yaml.Node) (time.Duration, error) {
	text, err := scalarText(n)
	if err != nil {
		return 0, errors.New("expected a duration such as 100ms but found " + describe(n))
	}
	v, err := time.ParseDuration(strings.Join(strings.Fields(text), ""))
	if err != nil {
		return 0, fmt.Errorf("%.64q is not a duration; write a number and a unit, as in 100ms or 0.1s", text)
	}
	return v, nil
}
