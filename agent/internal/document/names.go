package document

import (
	"slices"
	"strings"
	"sync"

	"github.com/agnivade/levenshtein"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// Spellings lists the names that a field may be written as, the usual one first.
func Spellings(f protoreflect.FieldDescriptor) []string {
	names := []string{f.JSONName(), string(f.Name())}
	// Version 2 of vpp-agent had end_function_DT4 and its like.
	if rest, ok := strings.CutPrefix(string(f.Name()), "end_function_"); ok && !strings.Contains(rest, "_") {
		rest = strings.ToUpper(rest)
		names = append(names, "end_function_"+rest)
		if len(rest) > 1 {
			names = append(names, "endFunction"+rest)
		}
	}
	return slices.Compact(names)
}

// fieldTables maps a message's descriptor to its fields by every spelling.
var fieldTables sync.Map

func fieldsBySpelling(m protoreflect.MessageDescriptor) map[string]protoreflect.FieldDescriptor {
	if table, ok := fieldTables.Load(m); ok {
		return table.(map[string]protoreflect.FieldDescriptor)
	}
	table := map[string]protoreflect.FieldDescriptor{}
	for i := range m.Fields().Len() {
		for _, name := range Spellings(m.Fields().Get(i)) {
			table[name] = m.Fields().Get(i)
		}
	}
	fieldTables.Store(m, table)
	return table
}

// foreign lists the parts of vpp-agent's configuration that Sixrail lacks.
var foreign = map[protoreflect.Name][]string{
	"Config": {"linux_config", "netalloc_config"},
	"VppConfig": {
		"abfs", "acls", "bridge_domains", "dhcp_proxies", "dnat44s", "dns_cache", "fibs", "ipfix_flowprobe_params",
		"ipfix_flowprobes", "ipfix_global", "ipscan_neighbor", "ipsec_sas", "ipsec_spds", "ipsec_sps",
		"ipsec_tunnel_protections", "l3xconnects", "nat44_global", "nat44_interfaces", "nat44_pools",
		"nat44_vrf_routes", "nat44_vrf_tables", "proxy_arp", "punt_exceptions", "punt_ipredirects", "punt_tohosts",
		"spans", "teib_entries", "wg_peers", "xconnect_pairs",
	},
}

// Foreign lists, in both spellings, the fields that vpp-agent has in a message
// and Sixrail lacks. A document may have them only if they are empty.
func Foreign(m protoreflect.MessageDescriptor) []string {
	var names []string
	for _, name := range foreign[m.Name()] {
		words := strings.Split(name, "_")
		for i := 1; i < len(words); i++ {
			words[i] = strings.ToUpper(words[i][:1]) + words[i][1:]
		}
		names = append(names, strings.Join(words, ""), name)
	}
	return slices.Compact(names)
}

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

// fold drops what differs between the spellings of a name.
func fold(name string) string { return strings.ToLower(separators.Replace(name)) }

// closest returns the name that a misspelt word most likely stands for, or "".
func closest(word string, names []string) string {
	if len(word) > 64 {
		return ""
	}
	word = fold(word)
	best, least := "", max(2, len(word)/3)+1
	for _, name := range names {
		if d := levenshtein.ComputeDistance(word, fold(name)); d < least && d < len(word) {
			best, least = name, d
		}
	}
	if best == "" && len(word) > 2 {
		// People shorten names, as in `policies` for srv6Policies.
		for _, name := range names {
			if strings.Contains(fold(name), word) && (best == "" || len(name) < len(best)) {
				best = name
			}
		}
	}
	return best
}

// Suggest ends an error about a word that is none of the names.
func Suggest(word string, names []string) string {
	if name := closest(word, names); name != "" {
		return "did you mean " + name + "?"
	}
	if len(names) == 0 {
		return "none is expected here"
	}
	return "expected one of " + strings.Join(names, ", ")
}

func fieldNames(m protoreflect.MessageDescriptor) []string {
	names := make([]string, m.Fields().Len())
	for i := range names {
		names[i] = m.Fields().Get(i).JSONName()
	}
	return names
}
