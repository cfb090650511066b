#pragma once

// Passes values through a client's codec. The rest of the library sends and gives them as they are
// stored, and these are called where they meet the user. The codec may block, so never call them on
// the transport's thread.
//
// With a null codec each changes nothing. The first four throw CodecError.

#include <memory>

#include "absl/status/statusor.h"
#include "promised/codec.h"
#include "promised/operation.h"
#include "promised/snapshot.h"
#include "promised/v1/promised.pb.h"
#include "promised/value.h"

namespace promised::remote {

// A list or an outcome is encoded as its JSON, and no value stays none. Text or JSON that is
// malformed is left for the write to refuse.
Value Encoded(const Codec* codec, const Value& plain);

// Encodes each value in a request, at any depth.
void EncodeValues(const Codec* codec, google::protobuf::Message& request);

// Decodes all content: in lists and outcomes, and behind the references that have been fetched.
Value Decoded(const Codec* codec, const Value& stored);

// Decodes the value or the reason, and the input of a submit or a schedule.
Snapshot Decoded(const Codec* codec, const Snapshot& stored);

// Gives a failed operation if the codec throws, or if what it gives is past a limit.
Operation Encoded(const Codec* codec, const Operation& plain);

// As Decoded, for callers that give errors and throw none.
absl::StatusOr<Snapshot> DecodedOrError(const Codec* codec, const absl::StatusOr<Snapshot>& stored);

// Gives a snapshot that is decoded when its content is first read. Any thread.
Snapshot DecodedLazily(const std::shared_ptr<const Codec>& codec, const Snapshot& stored);

}  // namespace promised::remote
