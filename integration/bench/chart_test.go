package bench

import (
	"flag"
	"fmt"
	"html"
	"os"
	"strings"
	"testing"
)

var chartFile = flag.String("chart", "", "where BenchmarkClocks draws its ratios, as SVG")

// writeChart draws a pair of bars for each comparison that has a target.
func writeChart(b *testing.B, oneFlow, varied []result) {
	const left, unit, top, row = 170, 360.0, 44, 38
	var bars strings.Builder
	y := top
	for i, r := range oneFlow {
		if r.target == 0 {
			continue
		}
		fmt.Fprintf(&bars, `<text x="%d" y="%d" text-anchor="end">%s</text>`+"\n", left-10, y+18, html.EscapeString(r.ours.name))
		for j, colour := range []string{"#8ab4e8", "#1f5fae"} {
			ratio := []result{r, varied[i]}[j].ratio(0.5)
			fmt.Fprintf(&bars, `<rect x="%d" y="%d" width="%.0f" height="13" fill="%s"/><text x="%d" y="%d" font-size="11" fill="%s">%.2f</text>`+"\n",
				left, y+14*j, ratio*unit, colour, left+5, y+14*j+11, []string{"#000", "#fff"}[j], ratio)
		}
		fmt.Fprintf(&bars, `<path d="M%.0f %dv33" stroke="#d9730d" stroke-width="2"/>`+"\n", left+r.target*unit, y-3)
		y += row
	}
	svg := fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="680" height="%[1]d" font-family="sans-serif" font-size="13">
<rect width="680" height="%[1]d" fill="#fff"/>
<text x="10" y="22">Clocks for a packet, as a share of VPP's own</text>
<rect x="380" y="12" width="12" height="12" fill="#8ab4e8"/><text x="397" y="22">one flow</text>
<rect x="470" y="12" width="12" height="12" fill="#1f5fae"/><text x="487" y="22">varied</text>
<path d="M555 10v16" stroke="#d9730d" stroke-width="2"/><text x="562" y="22">target</text>
%[2]s<path d="M%.0[3]f %[4]dV%[5]d" stroke="#555" stroke-dasharray="3 3"/><text x="%.0[3]f" y="%[6]d" text-anchor="middle">VPP's own</text>
</svg>
`, y+24, bars.String(), left+unit, top-8, y, y+15)
	if err := os.WriteFile(*chartFile, []byte(svg), 0o644); err != nil {
		b.Fatal(err)
	}
}
