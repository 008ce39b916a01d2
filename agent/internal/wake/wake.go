// Package wake tells a goroutine that it has work, without waiting for it.
package wake

// Signal wakes the reader of a channel that has room for one signal. It does not block,
// and so merges signals.
func Signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
