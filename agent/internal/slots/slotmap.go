package slots

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// place is one slot of a channel: a slot of the carrier, or a part of one. Both
// count from 0.
type place struct{ slot, part int }

func (p place) compare(o place) int {
	return cmp.Or(cmp.Compare(p.slot, o.slot), cmp.Compare(p.part, o.part))
}

// formatMap writes `1-2,5` for whole slots and `3:1-5,9 4:1` for parts.
func formatMap(places []place, parts int) string {
	places = slices.SortedFunc(slices.Values(places), place.compare)
	var groups []string
	var numbers []int
	for i, p := range places {
		if parts == 1 {
			numbers = append(numbers, p.slot)
		} else if numbers = append(numbers, p.part); i+1 == len(places) || places[i+1].slot != p.slot {
			groups, numbers = append(groups, fmt.Sprintf("%d:%s", p.slot+1, formatRanges(numbers))), nil
		}
	}
	return strings.Join(groups, " ") + formatRanges(numbers)
}

func formatRanges(numbers []int) string {
	var ranges []string
	for first, i := 0, 0; i < len(numbers); i++ {
		if i+1 < len(numbers) && numbers[i+1] == numbers[i]+1 {
			continue
		}
		text := strconv.Itoa(numbers[first] + 1)
		if i > first {
			text += "-" + strconv.Itoa(numbers[i]+1)
		}
		ranges, first = append(ranges, text), i+1
	}
	return strings.Join(ranges, ",")
}

// parseMap is the inverse of formatMap. It leaves out what is malformed, and what a
// carrier with so many slots does not have.
func parseMap(text string, slots, parts int) (places []place) {
	if parts == 1 {
		for _, slot := range parseRanges(text, slots) {
			places = append(places, place{slot: slot})
		}
		return places
	}
	for group := range strings.FieldsSeq(text) {
		number, ranges, _ := strings.Cut(group, ":")
		for _, slot := range parseRanges(number, slots) {
			for _, part := range parseRanges(ranges, parts) {
				places = append(places, place{slot, part})
			}
		}
	}
	return places
}

func parseRanges(text string, most int) (numbers []int) {
	for r := range strings.SplitSeq(text, ",") {
		from, to, _ := strings.Cut(r, "-")
		first, _ := strconv.Atoi(from)
		last, _ := strconv.Atoi(cmp.Or(to, from))
		for n := first; n > 0 && n <= min(last, most); n++ {
			numbers = append(numbers, n-1)
		}
	}
	return numbers
}
