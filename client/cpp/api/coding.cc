#include "client/cpp/api/coding.h"

#include <exception>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "client/cpp/api/causes.h"
#include "client/cpp/api/conversions.h"
#include "client/cpp/api/document.h"
#include "core/checks/mutex.h"
#include "proto/json/reader.h"
#include "proto/rules/content.h"
#include "proto/text/text.h"

namespace promised::remote {
namespace {

enum class Direction : std::uint8_t { kEncode, kDecode };

absl::Status CheckIfJson(api::ContentView content) {
  if (!api::IsJsonType(content.type)) return absl::OkStatus();
  if (!api::IsUtf8(content.data)) return absl::InvalidArgumentError("it is not UTF-8");
  return api::CheckJson(content.data);
}

// Replaces the content of `value`, if it has any.
void Convert(const Codec& codec, Direction direction, v1::Value& value) {
  const std::optional<api::ContentView> content = api::ContentOf(value);
  if (!content) return;
  const bool encodes = direction == Direction::kEncode;
  try {
    Payload given{std::string(content->type), std::string(content->data)};
    const Payload made = encodes ? codec.Encode(std::move(given)) : codec.Decode(std::move(given));
    if (const absl::Status json = CheckIfJson({made.content_type, made.data}); !json.ok()) {
      throw StatusError(absl::InvalidArgumentError(
          absl::StrCat("it gave a payload of a JSON type that is no JSON: ", json.message())));
    }
    api::SetContent({made.content_type, made.data}, value);
  } catch (...) {
    const Reason thrown(std::current_exception());
    throw CodecError(
        {thrown.status().code(), absl::StrCat("the codec could not ", encodes ? "encode" : "decode",
                                              " a value: ", api::Printable(MessageOf(thrown)))},
        thrown);
  }
}

void EncodeValue(const Codec& codec, v1::Value& value) {
  // Encoding would hide the fault from the check of the request.
  const std::optional<api::ContentView> content = api::ContentOf(value);
  if (!content || !CheckIfJson(*content).ok()) return;
  if (value.has_text() && !api::IsUtf8(value.text())) return;
  Convert(codec, Direction::kEncode, value);
}

// Decodes `root`, which is in `plain`, and copies there what it refers to in `stored`.
void DecodeTree(const Codec& codec, const Document* stored, v1::Value& root, Document& plain) {
  std::vector<v1::Value*> rest = {&root};
  while (!rest.empty()) {
    v1::Value& value = *rest.back();
    rest.pop_back();
    if (value.has_list()) {
      for (v1::Value& item : *value.mutable_list()->mutable_items()) rest.push_back(&item);
    } else if (value.has_outcome()) {
      v1::Outcome& outcome = *value.mutable_outcome();
      if (outcome.has_value()) rest.push_back(outcome.mutable_value());
      if (outcome.has_reason()) rest.push_back(outcome.mutable_reason());
    } else if (value.has_reference()) {
      const std::uint64_t revision = value.reference().revision();
      const v1::Value* target = stored->Find(revision);
      if (target == nullptr) continue;
      const auto [at, is_new] = plain.fetched.try_emplace(revision, *target);
      if (is_new) rest.push_back(&at->second);
    } else {
      Convert(codec, Direction::kDecode, value);
    }
  }
}

std::shared_ptr<const Document> DecodeDocument(const Codec& codec, const Document& stored) {
  auto plain = std::make_shared<Document>();
  v1::Promise& promise = plain->MakePromise() = stored.promise();
  if (promise.has_value()) DecodeTree(codec, &stored, *promise.mutable_value(), *plain);
  if (promise.has_reason()) DecodeTree(codec, &stored, *promise.mutable_reason(), *plain);
  if (promise.step().has_input()) {
    DecodeTree(codec, &stored, *promise.mutable_step()->mutable_input(), *plain);
  }
  if (promise.schedule().submit().has_input()) {
    DecodeTree(codec, &stored, *promise.mutable_schedule()->mutable_submit()->mutable_input(),
               *plain);
  }
  return plain;
}

}  // namespace

// What the copies of a snapshot share. A failure is not kept, since the codec's own store may be
// back by the next try.
class LazyDecoding {
 public:
  explicit LazyDecoding(std::shared_ptr<const Codec> codec) : codec_(std::move(codec)) {}

  std::shared_ptr<const Document> Of(const Document& stored) {
    const MutexLock lock(mutex_);
    if (plain_ == nullptr) plain_ = DecodeDocument(*codec_, stored);
    return plain_;
  }

 private:
  const std::shared_ptr<const Codec> codec_;
  Mutex mutex_;
  std::shared_ptr<const Document> plain_ ABSL_GUARDED_BY(mutex_);
};

std::shared_ptr<const Document> Access::PlainDocumentOf(const Snapshot& snapshot) {
  if (snapshot.decoding_ == nullptr) return snapshot.document_;
  return snapshot.decoding_->Of(*snapshot.document_);
}

Value Encoded(const Codec* codec, const Value& plain) {
  if (codec == nullptr || plain.form() == Value::Form::kUnfetched) return plain;
  auto message = std::make_shared<v1::Value>(Writable(plain));
  EncodeValue(*codec, *message);
  return Access::MakeValue(std::move(message));
}

void EncodeValues(const Codec* codec, google::protobuf::Message& request) {
  using google::protobuf::FieldDescriptor;
  if (codec == nullptr) return;
  std::vector<google::protobuf::Message*> rest = {&request};
  while (!rest.empty()) {
    google::protobuf::Message& message = *rest.back();
    rest.pop_back();
    if (auto* value = dynamic_cast<v1::Value*>(&message)) {
      EncodeValue(*codec, *value);
      continue;
    }
    const google::protobuf::Reflection& reflection = *message.GetReflection();
    std::vector<const FieldDescriptor*> fields;
    reflection.ListFields(message, &fields);
    for (const FieldDescriptor* field : fields) {
      if (field->cpp_type() != FieldDescriptor::CPPTYPE_MESSAGE || field->is_map()) continue;
      if (!field->is_repeated()) {
        rest.push_back(reflection.MutableMessage(&message, field));
        continue;
      }
      for (int at = 0; at < reflection.FieldSize(message, field); ++at) {
        rest.push_back(reflection.MutableRepeatedMessage(&message, field, at));
      }
    }
  }
}

Value Decoded(const Codec* codec, const Value& stored) {
  if (codec == nullptr) return stored;
  const auto plain = std::make_shared<Document>();
  v1::Value& root = *plain->MakePromise().mutable_value() = Access::MessageOf(stored);
  DecodeTree(*codec, Access::DocumentOf(stored), root, *plain);
  return Access::MakeValue(plain, root);
}

Snapshot Decoded(const Codec* codec, const Snapshot& stored) {
  if (codec == nullptr) return stored;
  return Access::MakeSnapshot(DecodeDocument(*codec, Access::DocumentOf(stored)));
}

absl::StatusOr<Snapshot> DecodedOrError(const Codec* codec,
                                        const absl::StatusOr<Snapshot>& stored) {
  if (!stored.ok()) return stored;
  try {
    return Decoded(codec, *stored);
  } catch (const CodecError& error) {
    return error.status();
  }
}

Snapshot DecodedLazily(const std::shared_ptr<const Codec>& codec, const Snapshot& stored) {
  if (codec == nullptr) return stored;
  return Access::WithDecoding(stored, std::make_shared<LazyDecoding>(codec));
}

}  // namespace promised::remote
