package core

// #include "counters.h"
import "C"

// The drop reasons of verdicts that a host also has for packets that never reach the core.
const (
	DropTruncated    Counter = C.SXR_DROP_TRUNCATED
	DropSegmentsLeft Counter = C.SXR_DROP_SEGMENTS_LEFT
	DropUpperLayer   Counter = C.SXR_DROP_UPPER_LAYER
)
