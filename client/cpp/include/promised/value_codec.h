#pragma once

// Typed values. These types convert as they are:
//
//   Value                 anything, unchanged
//   std::string           written as text; read from text, JSON or bytes
//   Json                  JSON, for whichever JSON library you use
//   a protobuf message    bytes of type application/x-protobuf, with the message's name
//   std::vector<T>        read from a join's result
//   Outcome<T>            read from an item of an all-settled join
//
// For another type, specialise ValueCodec with either or both of:
//
//   static Value Encode(const T&);
//   static absl::StatusOr<T> Decode(const Value&);

#include <concepts>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "absl/status/statusor.h"
#include "promised/outcome.h"
#include "promised/value.h"

namespace promised {

template <typename T>
struct ValueCodec;

template <typename T>
Value Encode(const T& typed) {
  if constexpr (std::convertible_to<const T&, Value>) {
    return typed;
  } else {
    return ValueCodec<T>::Encode(typed);
  }
}

// Fails with INVALID_ARGUMENT if the value is not a T.
template <typename T>
absl::StatusOr<T> Decode(const Value& value) {
  if constexpr (std::same_as<T, Value>) {
    return value;
  } else {
    return ValueCodec<T>::Decode(value);
  }
}

// The error for a Decode that wanted `expected`, such as "a list", and got `value`.
absl::Status WrongValueError(std::string_view expected, const Value& value);

// No aggregate, which g++ 12 would destroy twice inside a co_await expression.
struct Json {
  Json() = default;
  explicit Json(std::string json) : text(std::move(json)) {}

  std::string text;
};

template <>
struct ValueCodec<Json> {
  static Value Encode(const Json& json) { return Value::Json(json.text); }

  // JSON comes back byte for byte, and any other value as Value::ToJson gives it.
  static absl::StatusOr<Json> Decode(const Value& value);
};

template <>
struct ValueCodec<std::string> {
  static absl::StatusOr<std::string> Decode(const Value& value);
};

// What stands for void in a list: any value will do.
template <>
struct ValueCodec<std::monostate> {
  static absl::StatusOr<std::monostate> Decode(const Value&) { return std::monostate(); }
};

template <typename T>
struct ValueCodec<std::vector<T>> {
  static absl::StatusOr<std::vector<T>> Decode(const Value& value) {
    if (value.form() != Value::Form::kList) return WrongValueError("a list", value);
    std::vector<T> typed;
    for (const Value& item : value.items()) {
      absl::StatusOr<T> decoded = promised::Decode<T>(item);
      if (!decoded.ok()) return decoded.status();
      typed.push_back(*std::move(decoded));
    }
    return typed;
  }
};

template <typename T>
struct ValueCodec<Outcome<T>> {
  static absl::StatusOr<Outcome<T>> Decode(const Value& value) {
    if (value.form() != Value::Form::kOutcome) return WrongValueError("an outcome", value);
    const Outcome<Value> outcome = value.outcome();
    if (!outcome.fulfilled()) return Outcome<T>::Rejected(outcome.reason());
    auto decoded = promised::Decode<typename Outcome<T>::value_type>(outcome.value());
    if (!decoded.ok()) return decoded.status();
    return Outcome<T>::Fulfilled(*std::move(decoded));
  }
};

namespace remote {

std::string MessageContentType(const std::string& message_name);

// Whether `value` is bytes whose type names this message or none.
bool MayHoldMessage(const Value& value, const std::string& message_name);

}  // namespace remote

template <typename M>
  requires requires(M message) {
    message.GetTypeName();
    message.SerializeAsString();
    message.ParseFromArray(nullptr, 0);
  }
struct ValueCodec<M> {
  static Value Encode(const M& message) {
    return Value::Bytes(message.SerializeAsString(),
                        remote::MessageContentType(std::string(message.GetTypeName())));
  }

  static absl::StatusOr<M> Decode(const Value& value) {
    M message;
    const std::string name(message.GetTypeName());
    if (remote::MayHoldMessage(value, name) &&
        message.ParseFromArray(value.data().data(), static_cast<int>(value.data().size()))) {
      return message;
    }
    return WrongValueError("a valid " + name, value);
  }
};

}  // namespace promised
