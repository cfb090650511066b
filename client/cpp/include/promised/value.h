#pragma once

// What a remote promise is fulfilled or rejected with.

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "promised/outcome.h"

namespace promised {

namespace v1 {
class Value;
}
namespace remote {
struct Access;
class Document;
}  // namespace remote

// Bytes with a content type, a list that a join made, or nothing. It is immutable and cheap to
// copy, and any thread may use it. Lists nest to any depth, and nothing here recurses on that.
// promised/value_codec.h converts values to and from other types.
class Value {
 public:
  enum class Form {
    kNone,
    kText,
    kJson,
    kBytes,
    kList,       // The result of a join, or the reasons of an aggregate rejection.
    kOutcome,    // An item in the result of an all-settled join.
    kUnfetched,  // Left on the server. Each call that can give one says when.
  };

  // No value.
  Value();

  // Text. It must be UTF-8, or the write that carries it fails with INVALID_ARGUMENT.
  Value(std::string text);
  Value(const char* text) : Value(std::string(text)) {}

  // One JSON text, which is checked when it is written, and kept byte for byte.
  static Value Json(std::string json);

  // Bytes of any media type. Those of "application/json", and UTF-8 of "text/plain", take the forms
  // kJson and kText.
  static Value Bytes(std::string_view data,
                     std::string_view content_type = "application/octet-stream");

  // Declared so that a move copies, and leaves a usable value behind.
  Value(const Value&) = default;
  Value& operator=(const Value&) = default;

  [[nodiscard]] Form form() const;

  // Both are empty unless the form is kText, kJson or kBytes. They last as long as any copy.
  [[nodiscard]] std::string_view data() const;
  [[nodiscard]] std::string_view content_type() const;

  // Empty unless the form is kList. An item keeps the whole result in memory.
  [[nodiscard]] std::vector<Value> items() const;

  // For kOutcome, the input's value or its RemoteError. Any other form stands for itself,
  // fulfilled.
  [[nodiscard]] Outcome<Value> outcome() const;

  // One line, as promisectl prints it.
  [[nodiscard]] std::string ToJson() const;

 private:
  friend struct remote::Access;

  Value(std::shared_ptr<const v1::Value> message, const remote::Document* document);

  std::shared_ptr<const v1::Value> message_;  // Never null. It also keeps `document_` alive.
  const remote::Document* document_;          // Null if the caller made the value.
};

}  // namespace promised
