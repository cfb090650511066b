package promised

// This file turns stored values into Go values.

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"sync"

	"example.com/promised/internal/pb"
)

// Validator is a type that checks its own values. Its method is called whenever a value is decoded
// into the type, but for the result of a [Step]. So it serves as the schema of an input or a message.
type Validator interface {
	Validate() error
}

// naming says what an error should call a value. It is a function, since most decoding succeeds.
type naming func() string

func theValue() string { return "the value" }

// decodeNamed gives the zero value with an error, and never half of one.
func decodeNamed[T any](value Value, what naming) (T, error) {
	var target T
	if err := value.decodeChecked(what, &target); err != nil {
		return *new(T), err
	}
	return target, nil
}

// decodeChecked decodes and validates the value.
func (v Value) decodeChecked(what naming, target any) error {
	if err := v.decodeAs(what, target); err != nil {
		return err
	}
	return validate(what, target)
}

// validate takes a pointer to a value that has been decoded.
func validate(what naming, target any) error {
	validator, ok := target.(Validator)
	if inner := reflect.ValueOf(target).Elem(); !ok && inner.Kind() == reflect.Pointer && !inner.IsNil() {
		validator, ok = inner.Interface().(Validator)
	}
	if !ok {
		return nil
	}
	if err := protect(validator.Validate); err != nil {
		return invalid("%s is not valid: %w", what(), err)
	}
	return nil
}

// decodeAs decodes the value, and does not validate it.
func (v Value) decodeAs(what naming, target any) error {
	if v.err != nil {
		return v.err
	}
	pointer := reflect.ValueOf(target)
	if pointer.Kind() != reflect.Pointer || pointer.IsNil() {
		return invalid("%s can only be decoded through a pointer that is not nil, but the target is a %T", what(), target)
	}
	if err := protect(func() error { return v.decode(target) }); err != nil {
		return invalid("%s does not fit the type %v: %w", what(), pointer.Type().Elem(), err)
	}
	return nil
}

func (v Value) decode(target any) error {
	switch target := target.(type) {
	case *Value:
		*target = v
		return nil
	case *None:
		return nil
	}
	place := reflect.ValueOf(target).Elem()
	switch form := v.stored.GetForm().(type) {
	case nil:
		place.SetZero()
		return nil
	case *pb.Value_List:
		return decodeList(form.List.Items, place)
	case *pb.Value_Outcome:
		return decodeOutcome(form.Outcome, target)
	case *pb.Value_Text:
		if text, ok := target.(*string); ok {
			*text = form.Text
			return nil
		}
	}
	return v.decodeContent(target)
}

func (v Value) decodeContent(target any) error {
	data, isJSON := dataOf(v.stored), v.isJSON()
	switch target := target.(type) {
	case *Content:
		*target = Content{Data: data, Type: v.ContentType()}
		return nil
	case *[]byte:
		if !isJSON {
			*target = data
			return nil
		}
	case *string:
		if v.isText() {
			*target = string(data)
			return nil
		}
	case *any:
		if !isJSON && !v.isText() {
			*target = data
			return nil
		}
	}
	if isJSON {
		return unmarshalJSON(data, target)
	}
	if !v.isText() {
		return fmt.Errorf("it is bytes of the type %s; decode it into []byte or promised.Content", v.ContentType())
	}
	text, err := marshalJSON(string(data))
	if err == nil {
		err = unmarshalJSON(text, target)
	}
	if wraps[*json.UnmarshalTypeError](err) {
		return errors.New("it is text, and not JSON; with promisectl, give --type json")
	}
	return err
}

// unmarshalJSON gives a number in an interface as a [json.Number], since a float64 would round it.
func unmarshalJSON(data []byte, target any) error {
	// Only a Decoder can be told so, and it needs kilobytes of buffer however short the text is.
	if !mayHoldInterface(reflect.TypeOf(target)) || !json.Valid(data) {
		return json.Unmarshal(data, target)
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	return decoder.Decode(target)
}

// interfaceHolders has the answer of mayHoldInterface for each type that it has been asked about.
var interfaceHolders sync.Map

func mayHoldInterface(kind reflect.Type) bool {
	holds, isKnown := interfaceHolders.Load(kind)
	if !isKnown {
		holds, _ = interfaceHolders.LoadOrStore(kind, reachesInterface(kind, map[reflect.Type]bool{}))
	}
	return holds.(bool)
}

func reachesInterface(kind reflect.Type, seen map[reflect.Type]bool) bool {
	if seen[kind] {
		return false
	}
	seen[kind] = true
	switch kind.Kind() {
	case reflect.Interface:
		return true
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return reachesInterface(kind.Elem(), seen)
	case reflect.Struct:
		for field := range kind.Fields() {
			if reachesInterface(field.Type, seen) {
				return true
			}
		}
	}
	return false
}

func decodeList(items []*pb.Value, place reflect.Value) error {
	list := place
	switch {
	case place.Kind() == reflect.Pointer:
		place.Set(reflect.New(place.Type().Elem()))
		return decodeList(items, place.Elem())
	case place.Kind() == reflect.Interface && place.NumMethod() == 0:
		list = reflect.ValueOf(make([]any, len(items)))
		place.Set(list)
	case place.Kind() == reflect.Slice && place.Type().Elem().Kind() != reflect.Uint8:
		place.Set(reflect.MakeSlice(place.Type(), len(items), len(items)))
	case place.Kind() != reflect.Array || place.Len() != len(items):
		return fmt.Errorf("it is a list of %d values; decode it into a slice, such as []promised.Value", len(items))
	}
	for at, item := range items {
		if err := (Value{stored: item}).decode(list.Index(at).Addr().Interface()); err != nil {
			return fmt.Errorf("item %d: %w", at, err)
		}
	}
	return nil
}

func decodeOutcome(outcome *pb.Outcome, target any) error {
	value, rejection := outcomeOf(outcome)
	switch target := target.(type) {
	case outcomeTarget:
		return target.fill(value, rejection)
	case *any:
		var decoded Outcome[any]
		err := decoded.fill(value, rejection)
		*target = decoded
		return err
	}
	return errors.New("it is an outcome of an all-settled join; decode it into a promised.Outcome")
}
