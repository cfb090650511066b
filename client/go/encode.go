package promised

// This file turns Go values into those of the API. It refuses what encoding/json would change in silence.

import (
	"bytes"
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"unicode/utf8"

	"example.com/promised/internal/pb"
)

const (
	maxValueBytes = 8 << 20
	maxJSONDepth  = 256
)

var (
	jsonMarshaler = reflect.TypeFor[json.Marshaler]()
	textMarshaler = reflect.TypeFor[encoding.TextMarshaler]()
)

// encode gives the value that a call writes. Its size is checked later, after the codec.
func encode(what string, value any) (*pb.Value, error) { return encoder{what: what}.encode(value) }

// encodeResult is for what a step or a durable function gives. Its effects have happened by then, so
// text that is not UTF-8 is mended, where any other call would refuse it.
func encodeResult(what string, value any) (*pb.Value, error) {
	return encoder{what: what, mendsText: true}.encode(value)
}

type encoder struct {
	what      string
	mendsText bool
}

func (e encoder) encode(value any) (*pb.Value, error) {
	switch value := value.(type) {
	case nil, None:
		return &pb.Value{}, nil
	case string:
		return e.text(value)
	case int:
		return jsonValue(strconv.Itoa(value)), nil
	case int64:
		return jsonValue(strconv.FormatInt(value, 10)), nil
	case bool:
		return jsonValue(strconv.FormatBool(value)), nil
	case []byte:
		return blobValue(bytes.Clone(value), ""), nil
	case Content:
		return blobValue(bytes.Clone(value.Data), value.Type), nil
	case Value:
		if value.IsZero() {
			return &pb.Value{}, nil
		}
		if value.ContentType() != "" {
			return value.stored, nil
		}
	}
	var text []byte
	err := protect(func() (err error) {
		// Decoding goes through a pointer, so encoding must find the same methods.
		pointer := reflect.New(reflect.TypeOf(value))
		pointer.Elem().Set(reflect.ValueOf(value))
		if err := e.inspect(pointer.Elem(), 0); err != nil {
			return err
		}
		text, err = marshalJSON(pointer.Interface())
		return err
	})
	if err != nil {
		return nil, invalid("%s cannot be stored as JSON: %w", e.what, err)
	}
	// A time, an id or a named string is then text in any language, as a plain string is.
	if unquoted := ""; text[0] == '"' && !isRawJSON(value) && json.Unmarshal(text, &unquoted) == nil {
		return textValue(unquoted), nil
	}
	if !utf8.Valid(text) {
		return nil, invalid("%s is JSON that is not valid UTF-8", e.what)
	}
	return jsonValue(string(text)), nil
}

// isRawJSON tells whether the value must stay JSON even if that is a string. Bytes under another
// name are written in base64, which as text would be read back as the bytes themselves.
func isRawJSON(value any) bool {
	kind := reflect.TypeOf(value)
	for kind.Kind() == reflect.Pointer {
		kind = kind.Elem()
	}
	return kind.Kind() == reflect.Slice && !reflect.PointerTo(kind).Implements(textMarshaler)
}

func (e encoder) text(text string) (*pb.Value, error) {
	if !utf8.ValidString(text) {
		if !e.mendsText {
			return nil, invalid("%s is a string that is not valid UTF-8; write it as []byte", e.what)
		}
		text = strings.ToValidUTF8(text, "\uFFFD")
	}
	return textValue(text), nil
}

// lossError names a part of a value that JSON would not keep.
type lossError struct{ path, problem string }

func (e *lossError) Error() string {
	if e.path == "" {
		return "it " + e.problem
	}
	return "its part " + cutToFit(e.path, maxFailureBytes/4) + " " + e.problem
}

func (e *lossError) within(part string) *lossError {
	e.path = part + e.path
	return e
}

// inspect looks through the parts that encoding/json will write by itself.
func (e encoder) inspect(value reflect.Value, depth int) *lossError {
	if !value.IsValid() || marshalsItself(value) {
		return nil
	}
	if depth > 2*maxJSONDepth {
		return &lossError{problem: fmt.Sprintf("holds itself, or is nested more than %d deep", maxJSONDepth)}
	}
	if !value.CanAddr() && isMarshaler(reflect.PointerTo(value.Type())) {
		return &lossError{problem: fmt.Sprintf("is a %v, whose own encoding JSON would pass over here; use a pointer to it", value.Type())}
	}
	switch value.Kind() {
	case reflect.String:
		if !e.mendsText && !utf8.ValidString(value.String()) {
			return &lossError{problem: "is a string that is not valid UTF-8; use []byte"}
		}
	case reflect.Pointer, reflect.Interface:
		return e.inspect(value.Elem(), depth+1)
	case reflect.Slice, reflect.Array:
		// The kinds up to this one are booleans and numbers.
		if value.Type().Elem().Kind() <= reflect.Complex128 {
			return nil
		}
		for at := range value.Len() {
			if err := e.inspect(value.Index(at), depth+1); err != nil {
				return err.within(fmt.Sprintf("[%d]", at))
			}
		}
	case reflect.Map:
		for key, item := range value.Seq2() {
			for _, part := range [...]reflect.Value{key, item} {
				if err := e.inspect(part, depth+1); err != nil {
					return err.within("[" + quote(fmt.Sprint(key)) + "]")
				}
			}
		}
	case reflect.Struct:
		return e.inspectFields(value, depth)
	}
	return nil
}

func (e encoder) inspectFields(value reflect.Value, depth int) *lossError {
	showsAField := value.NumField() == 0
	for at := range value.NumField() {
		field := value.Type().Field(at)
		showsAField = showsAField || field.IsExported() || field.Anonymous
		if (!field.IsExported() && !field.Anonymous) || field.Tag.Get("json") == "-" {
			continue
		}
		// An embedded type with no exported field, such as a mutex, adds nothing to the JSON.
		if err := e.inspect(value.Field(at), depth+1); err != nil && (!field.Anonymous || err.path != "") {
			return err.within("." + field.Name)
		}
	}
	if !showsAField {
		return &lossError{problem: fmt.Sprintf("is of the type %v, which has no exported field", value.Type())}
	}
	return nil
}

func marshalsItself(value reflect.Value) bool {
	kind := value.Type()
	if value.CanAddr() && kind.Kind() != reflect.Pointer && kind.Kind() != reflect.Interface {
		kind = reflect.PointerTo(kind)
	}
	return isMarshaler(kind)
}

func isMarshaler(kind reflect.Type) bool {
	return kind.NumMethod() > 0 && (kind.Implements(jsonMarshaler) || kind.Implements(textMarshaler))
}

func isUTF8(stored *pb.Value) bool { return utf8.Valid(stored.GetBlob().GetData()) }

func checkSize(what string, stored *pb.Value) error {
	if size := sizeOf(stored); size > maxValueBytes {
		return invalid("%s is %d bytes long; the limit is %d (8 MiB). Store it elsewhere and pass its address",
			what, size, maxValueBytes)
	}
	return nil
}
