package rest

import (
	"io"
	"net/http"
)

// longestDrained is the longest body that is read only to be refused.
const longestDrained = 1 << 20

// readBody refuses a body past the limit, and gives the remedy.
func readBody(r *http.Request, limit int64, remedy string) ([]byte, error) {
	tooLarge := refuse(http.StatusRequestEntityTooLarge, "the body is past the limit \"requestBody\" of %d bytes; %s", limit, remedy)
	if r.ContentLength > limit {
		// Closing on unread bytes resets the connection, which can cost the client the refusal.
		if r.ContentLength <= longestDrained && r.Header.Get("Expect") == "" {
			_, _ = io.Copy(io.Discard, r.Body) // The refusal stands whatever comes of it.
		}
		return nil, tooLarge
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, limit+1))
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "reading the body: %v", err)
	}
	if int64(len(body)) > limit {
		return nil, tooLarge
	}
	return body, nil
}
