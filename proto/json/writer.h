#pragma once

// The JSON forms of values, promises and answers that docs/cli.md describes. Each is one line, with
// no newline and no raw control character. Nothing here recurses on the depth of a value.

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "promised/v1/promised.pb.h"

namespace promised::api {

// Gives the whole value behind Reference.revision, which must outlive the call that asked. If it
// gives null, the reference is written as {"$reference":{"revision":…,"size":…}}.
using ReferenceReader = absl::FunctionRef<const v1::Value*(std::uint64_t revision)>;

// The reader that leaves every reference as it is.
inline const v1::Value* KeepReference(std::uint64_t /*revision*/) { return nullptr; }

// Whether a promise also names the form and the size of its value or reason, and of its input.
// Without those, text looks like a JSON string, and a user's JSON can look like a reference.
enum class Forms : std::uint8_t { kImplied, kNamed };

// `text` must be UTF-8.
std::string StringJson(std::string_view text);

// An array of them.
template <typename Texts>
std::string StringsJson(const Texts& texts) {
  std::string out = "[";
  for (const std::string& text : texts)
    out.append(out.size() > 1 ? "," : "").append(StringJson(text));
  return out + "]";
}

// Content of a JSON type must have passed CheckJson. Only the space between its tokens is dropped.
std::string ValueJson(const v1::Value& value, ReferenceReader read);

std::string ValuePageJson(const v1::ReadValueResponse& page, Forms forms);

std::string PromiseJson(const v1::Promise& promise, ReferenceReader read,
                        Forms forms = Forms::kImplied);

// Has no "result" if `result` is unspecified, as it is for a read.
std::string AnswerJson(v1::WriteResult result, const v1::Promise& promise, ReferenceReader read,
                       Forms forms = Forms::kImplied);

// For an answer that is no error, to an operation of any kind.
std::string AnswerJson(const v1::Answer& answer, ReferenceReader read,
                       Forms forms = Forms::kImplied);

std::string AffectedJson(const v1::Affected& affected);
std::string QueueJson(const v1::Queue& queue);
std::string QueuesJson(const google::protobuf::RepeatedPtrField<v1::Queue>& queues);
std::string TaskJson(const v1::Task& task, ReferenceReader read);
std::string JournalJson(const v1::Journal& journal, ReferenceReader read,
                        Forms forms = Forms::kImplied);
std::string ItemJson(const v1::Item& item, ReferenceReader read, Forms forms = Forms::kImplied);
std::string TopicPageJson(const v1::TopicPage& page, ReferenceReader read,
                          Forms forms = Forms::kImplied);
std::string CallbackUrlJson(std::string_view url);
std::string ExplanationJson(const v1::ExplainResponse& explanation);
std::string StatusJson(const v1::StatusResponse& status, std::string_view namespace_name);

std::string ErrorJson(const absl::Status& status);

}  // namespace promised::api
