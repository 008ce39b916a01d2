package console

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Protect gives a protection group a command. It returns the group's status, and the reply that held it.
func (c *Client) Protect(ctx context.Context, group string, command pb.ProtectionStatus_Command) (*pb.ProtectionStatus, json.RawMessage, error) {
	var reply json.RawMessage
	path := "/protection/" + strings.ToLower(command.String()) + "?group=" + url.QueryEscape(group)
	if err := stream(ctx, c, http.MethodPost, path, nil, func(r json.RawMessage) { reply = r }); err != nil {
		return nil, nil, err
	}
	status := &pb.ProtectionStatus{}
	return status, reply, protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(reply, status)
}
