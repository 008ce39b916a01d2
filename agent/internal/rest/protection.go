package rest

import (
	"errors"
	"net/http"
	"strings"

	"github.com/sixrail/sixrail/agent/internal/protection"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// protectionRoutes has one for each command. The group is a parameter, since a name may hold any text.
func (a *API) protectionRoutes() (routes []route) {
	for name, command := range pb.ProtectionStatus_Command_value {
		routes = append(routes, route{"POST /protection/" + strings.ToLower(name), []string{"group"}, func(r *http.Request) (any, error) {
			return a.protect(r, pb.ProtectionStatus_Command(command))
		}})
	}
	return routes
}

func (a *API) protect(r *http.Request, command pb.ProtectionStatus_Command) (any, error) {
	names := r.URL.Query()["group"]
	if len(names) != 1 || names[0] == "" {
		return nil, refuse(http.StatusBadRequest, "name one protection group, as in ?group=east")
	}
	status, err := a.Protection.Command(r.Context(), names[0], command)
	switch {
	case errors.Is(err, protection.ErrNoGroup):
		return nil, refuse(http.StatusNotFound, "%v", err)
	case errors.Is(err, protection.ErrOutranked):
		return nil, refuse(http.StatusConflict, "%v", err)
	case err != nil:
		return nil, err
	}
	// The values that a reader looks for first, WORKING and NORMAL, are zeros.
	reply := message(status)
	reply.options.EmitDefaultValues = true
	return reply, nil
}
