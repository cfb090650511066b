package promised

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"regexp"

	"example.com/promised/internal/pb"
)

const (
	textType  = "text/plain"
	jsonType  = "application/json"
	bytesType = "application/octet-stream"
)

var jsonTypes = regexp.MustCompile(`(?i)^\s*(application/|[^;]*\+)json\s*(;|$)`)

// Value is a value or a reason as it is stored: text, JSON, bytes, the list of a join, or nothing.
// Use it as a type argument to leave a value undecoded. It can be written again as it is, and a
// list is then written as JSON. The zero Value is no value.
type Value struct {
	// stored has no references, and has been through the codec. It is never changed.
	stored *pb.Value
	// err says why the value could not be read.
	err error
}

// None is the type of no value. As a type argument, it accepts any value and ignores it.
type None = struct{}

// Content is bytes with a media type, such as "image/png". As a type argument, it accepts text,
// JSON and bytes, and tells which they are.
type Content struct {
	Data []byte
	Type string
}

// As decodes a value. It fails with [CodeInvalidArgument] if the value does not fit the type.
func As[T any](value Value) (T, error) { return decodeNamed[T](value, theValue) }

// Decode stores the value in what target points to, by the rules in the package's documentation.
func (v Value) Decode(target any) error { return v.decodeChecked(theValue, target) }

// Err says why a value in a [Snapshot] could not be read, as when it is larger than
// [Config.MaxResultBytes] or the codec cannot decode it. Decoding then fails with the same error.
func (v Value) Err() error { return v.err }

// IsZero tells whether there is no value.
func (v Value) IsZero() bool { return v.err == nil && v.stored.GetForm() == nil }

// IsList tells whether the value is the list that a join gives. Decode that into a slice.
func (v Value) IsList() bool { return v.stored.GetList() != nil }

// ContentType gives the media type. It is empty for a list, and for no value.
func (v Value) ContentType() string {
	switch form := v.stored.GetForm().(type) {
	case *pb.Value_Text:
		return textType
	case *pb.Value_Json:
		return jsonType
	case *pb.Value_Blob:
		return cmp.Or(form.Blob.ContentType, bytesType)
	}
	return ""
}

// String shows the value to a person. Text is shown as it is, and JSON and lists as JSON.
func (v Value) String() string {
	if v.err != nil {
		return fmt.Sprintf("<%v>", v.err)
	}
	if v.IsZero() || v.ContentType() == textType {
		return string(dataOf(v.stored))
	}
	if text, err := v.MarshalJSON(); err == nil {
		return string(text)
	}
	if v.ContentType() == "" {
		return "<a list that holds bytes>"
	}
	return fmt.Sprintf("<%d bytes of %s>", sizeOf(v.stored), v.ContentType())
}

// MarshalJSON lets a Value be a part of a larger one. It fails for bytes that are neither text nor JSON.
func (v Value) MarshalJSON() ([]byte, error) {
	switch {
	case v.err != nil:
		return nil, v.err
	case v.IsZero():
		return []byte("null"), nil
	case v.IsList():
		items := make([]Value, len(v.stored.GetList().Items))
		for at, item := range v.stored.GetList().Items {
			items[at].stored = item
		}
		return marshalJSON(items)
	case v.stored.GetOutcome() != nil:
		value, err := outcomeOf(v.stored.GetOutcome())
		return Outcome[Value]{Value: value, Err: err}.MarshalJSON()
	case v.isJSON():
		return dataOf(v.stored), nil
	case v.isText():
		return marshalJSON(string(dataOf(v.stored)))
	}
	return nil, invalid("bytes of the type %s cannot be a part of JSON", v.ContentType())
}

// UnmarshalJSON keeps a part of a larger value undecoded.
func (v *Value) UnmarshalJSON(data []byte) error {
	*v = Value{stored: jsonValue(string(data))}
	return nil
}

func (v Value) isJSON() bool {
	kind := v.ContentType()
	return kind == jsonType || (kind != textType && jsonTypes.MatchString(kind))
}

func (v Value) isText() bool { return v.ContentType() == textType && isUTF8(v.stored) }

func textValue(text string) *pb.Value { return &pb.Value{Form: &pb.Value_Text{Text: text}} }

func jsonValue(text string) *pb.Value { return &pb.Value{Form: &pb.Value_Json{Json: text}} }

func blobValue(data []byte, contentType string) *pb.Value {
	return &pb.Value{Form: &pb.Value_Blob{Blob: &pb.Blob{Data: data, ContentType: contentType}}}
}

// dataOf gives a copy of the content, so that its caller may change it.
func dataOf(stored *pb.Value) []byte {
	if blob := stored.GetBlob(); blob != nil {
		return append([]byte{}, blob.Data...)
	}
	return []byte(stored.GetText() + stored.GetJson())
}

func sizeOf(stored *pb.Value) int {
	return len(stored.GetText()) + len(stored.GetJson()) + len(stored.GetBlob().GetData())
}

// marshalJSON leaves <, > and & as they are, as the other clients do.
func marshalJSON(value any) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return nil, err
	}
	return text.Bytes()[:text.Len()-1], nil
}
