package main

import (
	"encoding/hex"
	"encoding/json"

	"example.com/promised"
)

func mapSlice[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for at, item := range items {
		converted[at] = convert(item)
	}
	return converted
}

func mapValues[To any](members map[string]any, convert func(any) To) map[string]To {
	if members == nil {
		return nil
	}
	converted := map[string]To{}
	for key, item := range members {
		converted[key] = convert(item)
	}
	return converted
}

// native turns the protocol's escapes into Go's own values.
func native(value any) any {
	switch value := value.(type) {
	case []any:
		return mapSlice(value, native)
	case map[string]any:
		switch {
		case value["$none"] != nil:
			return nil
		case value["$int"] != nil:
			return json.Number(value["$int"].(string))
		case value["$type"] != nil:
			return promised.Content{Data: must(hex.DecodeString(value["$bytes"].(string))), Type: value["$type"].(string)}
		case value["$bytes"] != nil:
			return must(hex.DecodeString(value["$bytes"].(string)))
		}
		return mapValues(value, native)
	}
	return value
}

// escaped is the reverse. It also shows the client's own types as the scenarios expect them.
func escaped(value any) any {
	switch value := value.(type) {
	case []byte:
		return map[string]any{"$bytes": hex.EncodeToString(value)}
	case []any:
		return mapSlice(value, escaped)
	case map[string]any:
		return mapValues(value, escaped)
	case promised.Value:
		return escaped(must(promised.As[any](value)))
	case promised.Snapshot:
		return []any{value.ID, value.State, escaped(value.Value)}
	case promised.Outcome[any]:
		if rejected, ok := value.Err.(*promised.RejectedError); ok {
			return map[string]any{"$rejected": []any{escaped(rejected.Reason), rejected.Cause, rejected.Origin}}
		}
		return escaped(value.Value)
	case interface {
		ID() string
		Written() promised.WriteResult
	}:
		return []any{value.ID(), value.Written()}
	}
	return value
}
