package promised

// This file checks callers' arguments, so that a mistake is named with no server. The server checks
// the rest, such as the number of tags.

import (
	"crypto/rand"
	"encoding/hex"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"
)

const (
	maxIDBytes    = 512
	maxGroupBytes = 128
	maxNameBytes  = 63
)

func randomID() string {
	var id [16]byte
	rand.Read(id[:])
	return hex.EncodeToString(id[:])
}

func checkText(what, text string, limit int) error {
	if text == "" || len(text) > limit || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return invalid("%s must be 1 to %d bytes of UTF-8 with no control characters, but is %s", what, limit, quote(text))
	}
	return nil
}

func checkID(what, id string) error { return checkText(what, id, maxIDBytes) }

func checkIDs(what string, ids []string) error {
	for _, id := range ids {
		if err := checkID(what, id); err != nil {
			return err
		}
	}
	return nil
}

// checkName is for the name of a namespace, a queue or a topic.
func checkName(what, name string) error {
	isForeign := func(c rune) bool {
		return c > unicode.MaxASCII || (!unicode.IsLetter(c) && !unicode.IsDigit(c) && !strings.ContainsRune("_.-", c))
	}
	if name == "" || len(name) > maxNameBytes || strings.ContainsFunc(name, isForeign) {
		return invalid("%s must be 1 to %d of the characters A-Z a-z 0-9 _ . -, but is %s", what, maxNameBytes, quote(name))
	}
	return nil
}

func checkCount(what string, count, least int) (uint32, error) {
	const most = 1<<31 - 1
	if count < least || int64(count) > most {
		return 0, invalid("%s must be from %d to %d, but is %d", what, least, most, count)
	}
	return uint32(count), nil
}

func toDuration(what string, length time.Duration) (*durationpb.Duration, error) {
	if length < 0 {
		return nil, invalid("%s must not be negative, but is %v", what, length)
	}
	return durationpb.New(length), nil
}

func toTimestamp(what string, at time.Time) (*timestamppb.Timestamp, error) {
	if year := at.UTC().Year(); year < 1970 || year > 9999 {
		return nil, invalid("%s must be in the years 1970 to 9999, but is %v", what, at)
	}
	return timestamppb.New(at), nil
}

// timeOf gives the zero time for one that is unset.
func timeOf(at *timestamppb.Timestamp) time.Time {
	if at == nil {
		return time.Time{}
	}
	return at.AsTime()
}
