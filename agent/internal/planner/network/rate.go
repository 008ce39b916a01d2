package network

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

var (
	ratePattern = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([kKmMgG])(?:bit/s|bit|bps|b/s)?$`)
	kbpsOf      = map[string]float64{"k": 1, "m": 1e3, "g": 1e6}
)

// parseRate reads a rate such as 10G or 2.5 Mbit/s as kbit/s. Empty text is 0.
func parseRate(text string) (uint64, error) {
	if text = strings.TrimSpace(text); text == "" {
		return 0, nil
	}
	parts := ratePattern.FindStringSubmatch(text)
	if parts == nil {
		return 0, fmt.Errorf("%.64q is not a rate in bits a second; write a number and k, M or G, as in 100M or 2.5Gbit/s", text)
	}
	number, err := strconv.ParseFloat(parts[1], 64)
	kbps := math.Round(number * kbpsOf[strings.ToLower(parts[2])])
	if err != nil || kbps < intent.MinKBPS || kbps > intent.MaxKBPS {
		return 0, fmt.Errorf("%.64q is outside %s to %s", text, Rate(intent.MinKBPS), Rate(intent.MaxKBPS))
	}
	return uint64(kbps), nil
}

// Rate writes kbit/s as a file would.
func Rate(kbps uint64) string {
	if kbps >= 1e6 {
		return strconv.FormatFloat(float64(kbps)/1e6, 'f', -1, 64) + "G"
	}
	return strconv.FormatFloat(float64(kbps)/1e3, 'f', -1, 64) + "M"
}
