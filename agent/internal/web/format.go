package web

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// number writes a count with commas.
func number[N int | uint32 | uint64](n N) string {
	digits := strconv.FormatUint(uint64(n), 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func duration(d time.Duration) string {
	if d < time.Millisecond {
		return fmt.Sprintf("%d µs", d.Microseconds())
	}
	return fmt.Sprintf("%.1f ms", float64(d)/float64(time.Millisecond))
}

func bitRate(kbps uint64) string {
	rate, unit := float64(kbps)/1e3, " Mbit/s"
	if rate >= 1e3 {
		rate, unit = rate/1e3, " Gbit/s"
	}
	return strconv.FormatFloat(rate, 'g', 4, 64) + unit
}

// words writes the name of an enumeration's value for people.
func words(value fmt.Stringer) string {
	return strings.ToLower(strings.ReplaceAll(value.String(), "_", " "))
}

func toneIf(condition bool, t tone) tone {
	if condition {
		return t
	}
	return ""
}

func stateOf(s pb.ValueState) state {
	switch s {
	case pb.ValueState_CONFIGURED:
		return state{s.String(), good}
	case pb.ValueState_NONEXISTENT:
		return state{"not reported", warn}
	case pb.ValueState_PENDING, pb.ValueState_RETRYING:
		return state{s.String(), warn}
	}
	return state{s.String(), bad}
}
