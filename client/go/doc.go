// Package promised is the Go client of promised: promises that separate processes share, workers,
// streams, schedules and durable functions.
//
// [NewClient] makes a [Client]. A call that gives a value is a generic function, such as [Create],
// [Submit], [JoinAll], [Wait] or [Read], and takes the client after the context. The other calls are
// methods of the client. [Work] starts a worker.
//
// # Values
//
// A Go value is stored in a form that every other client reads:
//
//   - nil and [None] are no value.
//   - A string is text. So is anything else that encoding/json writes as a string, such as a time.Time.
//   - A []byte is bytes, and a [Content] is bytes with a media type.
//   - Anything else is JSON, as encoding/json writes it. A struct with no exported field is refused,
//     and so is a string that is not UTF-8, since JSON would lose them in silence.
//
// A value is decoded into the type that you ask for, and one that does not fit is an error. No value
// gives the zero value, so ask for a pointer if you must tell the two apart. The list of a join goes
// into a slice. In an interface, a number is a json.Number. A [Value] leaves the choice for later, and a
// type that is a [Validator] checks itself.
//
// # Errors
//
// Use [errors.As] for a [RejectedError], a [ConflictError] or a [CodecError]. Any other refusal is an
// [Error], and [CodeOf] gives the code of them all. A call whose context ends returns that context's error.
//
// # Durable functions
//
// [NewFunction] defines a function that outlives its process, and [Client.Serve] runs it. The function
// makes operations with its [Run]: a [Step], a [Signal], a [Call], a [WaitFor], a sleep, or a take from an
// [Inbox]. Each gives a [Future], and [Race], [Any], [All] and [AllSettled] combine those.
//
// The package promisedtest starts a server for your tests.
package promised
