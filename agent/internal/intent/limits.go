package intent

// The limits of one node. An intent past one is refused with the limit's name.
const (
	MaxSegments         = 16
	MaxCopies           = 8
	MaxSegmentLists     = 32
	MaxMergeFlows       = 65536
	MaxFlowSIDs         = 8
	MaxOrderingDepth    = 65536
	MaxPrefixes         = 16
	MaxAddresses        = 1024
	MaxNameLength       = 63
	MaxMTU              = 9216
	MaxChannels         = 4096
	MaxSIDChannels      = 64
	MaxLabels           = 1000000
	MaxHops             = 32
	MaxProbes           = 1000
	MaxProbeRate        = 5000
	MaxPathMonitors     = 4096
	MaxProtectionGroups = MaxPathMonitors / 2
	MaxReservations     = 65536
)

// Limits returns the limits by the names that errors and status use.
func Limits() map[string]uint32 {
	return map[string]uint32{
		"segments":              MaxSegments,
		"copies":                MaxCopies,
		"segmentLists":          MaxSegmentLists,
		"mergeFlows":            MaxMergeFlows,
		"flowSids":              MaxFlowSIDs,
		"orderingDepth":         MaxOrderingDepth,
		"prefixes":              MaxPrefixes,
		"addresses":             MaxAddresses,
		"nameLength":            MaxNameLength,
		"mtu":                   MaxMTU,
		"channels":              MaxChannels,
		"sidChannels":           MaxSIDChannels,
		"labels":                MaxLabels,
		"hops":                  MaxHops,
		"probes":                MaxProbes,
		"probePacketsPerSecond": MaxProbeRate,
		"pathMonitors":          MaxPathMonitors,
		"protectionGroups":      MaxProtectionGroups,
		"reservations":          MaxReservations,
	}
}
