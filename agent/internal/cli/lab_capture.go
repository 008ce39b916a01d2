package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/labhost"
)

func newLabCapture() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "capture LINK",
		Short: "Write a pcap of a link of a lab that is up",
		Long: `Records both directions of a link, as a tap at one of its ends would, until it is
interrupted or the lab goes down. The file can be read while it grows.`,
		Example: "  sixrail lab capture r1-r3 -c 1000\n  sixrail lab capture r1-r3 -w - | wireshark -k -i -",
		Args:    cobra.ExactArgs(1),
	}
	call := addLabFlag(cmd)
	completeInLab(cmd, call, linkNames)
	path := cmd.Flags().StringP("write", "w", "", "the `file` to replace, or - for standard output (default LINK.pcap)")
	limit := cmd.Flags().UintP("count", "c", 0, "end after this `number` of frames")
	at := cmd.Flags().String("at", "", "the `node` at whose end to record (default the link's first)")
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		d, err := call(labhost.Request{Action: labhost.Describe})
		if err != nil {
			return err
		}
		recording, err := d.Record(cmd.Context(), args[0], *at)
		if err != nil {
			return err
		}
		defer recording.Close()
		out, where := cmd.OutOrStdout(), "standard output"
		if *path != "-" {
			where = cmp.Or(*path, filepath.Base(args[0])+".pcap")
			file, failure := os.Create(where)
			if failure != nil {
				return failure
			}
			defer func() { err = errors.Join(err, file.Close()) }()
			out = file
		}
		note(cmd, "capturing %s to %s", args[0], where)
		written, missed, err := writePcap(out, recording, *limit)
		if note(cmd, "wrote %s", count(int(written), "frame")); missed > 0 {
			note(cmd, "missed %s, which came faster than they could be written", count(missed, "frame"))
		}
		return err
	}
	return cmd
}

// writePcap ends with the recording, or after `limit` frames unless that is 0.
func writePcap(out io.Writer, recording *labhost.Recording, limit uint) (written uint, missed int, err error) {
	// Frames with segmentation offload are longer than 64 KiB.
	const snapLength = 1 << 18
	pcap := pcapgo.NewWriterNanos(out)
	for err = pcap.WriteFileHeader(snapLength, layers.LinkTypeEthernet); err == nil; {
		frame, ended := recording.Read()
		if ended != nil {
			break
		}
		missed += frame.Missed
		size := len(frame.Bytes)
		if err = pcap.WritePacket(gopacket.CaptureInfo{Timestamp: frame.Time, CaptureLength: size, Length: size}, frame.Bytes); err == nil {
			if written++; written == limit {
				break
			}
		}
	}
	if err != nil {
		err = fmt.Errorf("writing the capture: %w", err)
	}
	return written, missed, err
}
