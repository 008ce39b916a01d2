package rest

import (
	"cmp"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/sixrail/sixrail/agent/internal/reconcile"
)

// recordedTxn is a transaction with vpp-agent's field names.
type recordedTxn struct {
	SeqNum      uint64
	Start, Stop time.Time
	TxnType     string
	ResyncType  string `json:",omitempty"`
	Description string
	Executed    []recordedOperation
	// Omitted counts the operations that were not kept.
	Omitted int `json:",omitempty"`
}

type recordedOperation struct {
	Operation, Key      string
	PrevValue, NewValue *recordedValue `json:",omitempty"`
	NewErrMsg           string         `json:",omitempty"`
}

func recordTxn(t *reconcile.Txn) recordedTxn {
	txn := recordedTxn{
		SeqNum: t.SeqNum, Start: t.Start, Stop: t.Stop, TxnType: "NBTransaction",
		Description: fmt.Sprintf("etcd changed %d values up to revision %d", t.Values, t.Revision),
		Executed:    []recordedOperation{}, Omitted: t.Calls() - len(t.Operations),
	}
	switch t.Cause {
	case reconcile.CauseList:
		txn.ResyncType, txn.Description = "FullResync", fmt.Sprintf("read all %d values at revision %d", t.Values, t.Revision)
	case reconcile.CauseResync:
		txn.ResyncType, txn.Description = "DownstreamResync", "read the data plane back"
	case reconcile.CauseRetry:
		txn.TxnType, txn.Description = "RetryFailedOps", "tried again"
	}
	for _, op := range t.Operations {
		recorded := recordedOperation{Operation: op.Operation.String(), Key: op.Key, PrevValue: record(op.Old), NewValue: record(op.New)}
		if op.Err != nil {
			recorded.NewErrMsg = op.Err.Error()
		}
		txn.Executed = append(txn.Executed, recorded)
	}
	return txn
}

func (t recordedTxn) appendText(text []byte) []byte {
	text = fmt.Appendf(text, "#%d %s (%s): %s\n", t.SeqNum, t.Start.Format(time.RFC3339), t.Stop.Sub(t.Start).Round(time.Microsecond), t.Description)
	for _, op := range t.Executed {
		if text = fmt.Appendf(text, "  %s %q", op.Operation, op.Key); op.NewErrMsg != "" {
			text = fmt.Appendf(text, " failed: %q", op.NewErrMsg)
		}
		text = append(text, '\n')
	}
	if t.Omitted > 0 {
		text = fmt.Appendf(text, "  and %d more\n", t.Omitted)
	}
	return text
}

// number reads a parameter, which may be absent.
func number(r *http.Request, name, meaning string, absent int64) (int64, error) {
	text := r.URL.Query().Get(name)
	if text == "" {
		return absent, nil
	}
	n, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		return 0, refuse(http.StatusBadRequest, "%s: %.64q is not %s", name, text, meaning)
	}
	return int64(n), nil
}

func (a *API) txnHistory(r *http.Request) (any, error) {
	const moment = "a time in nanoseconds since 1970"
	seqNum, seqErr := number(r, "seq-num", "a transaction's number", -1)
	since, sinceErr := number(r, "since", moment, 0)
	until, untilErr := number(r, "until", moment, math.MaxInt64)
	if err := cmp.Or(seqErr, sinceErr, untilErr); err != nil {
		return nil, err
	}
	txns := []recordedTxn{}
	for _, t := range a.Reconciler.History() {
		if start := t.Start.UnixNano(); (seqNum < 0 || t.SeqNum == uint64(seqNum)) && since <= start && start <= until {
			txns = append(txns, recordTxn(t))
		}
	}
	switch format := r.URL.Query().Get("format"); {
	case seqNum >= 0 && len(txns) == 0:
		return nil, refuse(http.StatusNotFound, "transaction %d is not in the history", seqNum)
	case format == "text":
		var text []byte
		for _, t := range txns {
			text = t.appendText(text)
		}
		return reply{http.StatusOK, "text/plain; charset=utf-8", text}, nil
	case format != "" && format != "json":
		return nil, refuse(http.StatusBadRequest, "format: %.64q is neither json nor text", format)
	case seqNum >= 0:
		return txns[0], nil
	}
	return txns, nil
}

func (a *API) downstreamResync(r *http.Request) (any, error) {
	txn, err := a.Reconciler.Resync(r.Context())
	if err != nil {
		return nil, err
	}
	return recordTxn(txn), nil
}
