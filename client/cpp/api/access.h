#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "client/cpp/api/document.h"
#include "promised/completion.h"
#include "promised/operation.h"
#include "promised/snapshot.h"
#include "promised/topic.h"
#include "promised/value.h"

namespace promised::remote {

// Gives the library's own code access to the private parts of its public classes.
struct Access {
  static Snapshot MakeSnapshot(std::shared_ptr<const Document> document) {
    return Snapshot(std::move(document));
  }

  static Snapshot MakeSnapshot(v1::Promise&& promise) {
    auto document = std::make_shared<Document>();
    document->MakePromise() = std::move(promise);
    return Snapshot(std::move(document));
  }

  static Answer MakeAnswer(v1::Answer&& sent) {
    const auto result = static_cast<WriteResult>(sent.result());
    if (sent.has_promise()) return {result, MakeSnapshot(std::move(*sent.mutable_promise()))};
    auto document = std::make_shared<Document>();
    document->answer = std::make_shared<const v1::Answer>(std::move(sent));
    return {result, Snapshot(std::move(document))};
  }

  // `message` is part of `document`.
  static Value MakeValue(const std::shared_ptr<const Document>& document,
                         const v1::Value& message) {
    return {{document, &message}, document.get()};
  }

  // A reference in `message` stays unfetched.
  static Value MakeValue(std::shared_ptr<const v1::Value> message) {
    static const Document& nothing_fetched = *new Document;
    return {std::move(message), &nothing_fetched};
  }

  static Item MakeItem(std::shared_ptr<const v1::Item> message,
                       std::shared_ptr<const Codec> codec = nullptr) {
    return {std::move(message), std::move(codec)};
  }

  // `status` is the result of the message's check.
  static Operation MakeOperation(std::shared_ptr<const v1::Operation> message,
                                 absl::Status status) {
    return status.ok() ? Operation(std::move(message))
                       : Operation(std::move(status), std::move(message));
  }

  // The message, whether or not it has passed its check. Null if none could be made.
  static const v1::Operation* DraftOf(const Operation& operation) {
    return (operation.message_.ok() ? *operation.message_ : operation.refused_).get();
  }

  static Snapshot WithDecoding(Snapshot stored, std::shared_ptr<LazyDecoding> decoding) {
    stored.decoding_ = std::move(decoding);
    return stored;
  }

  // The first is what a codec makes of the second. It may throw CodecError.
  static std::shared_ptr<const Document> PlainDocumentOf(const Snapshot& snapshot);
  static const Document& DocumentOf(const Snapshot& snapshot) { return *snapshot.document_; }
  static const Document* DocumentOf(const Value& value) { return value.document_; }
  static const v1::Value& MessageOf(const Value& value) { return *value.message_; }
  static const auto& MessageOf(const Operation& operation) { return operation.message_; }
  static const auto& ConnectionOf(const auto& client) { return client.connection_; }

  static bool IsAlreadySent(const Completion& completion) {
    return completion.form_ == Completion::Form::kAlreadySent;
  }
  static Value& ValueOf(Completion& completion) { return completion.value_; }
  static const auto& RecordOf(const Completion& completion) { return completion.record_; }
  static Completion WithRecord(Completion completion,
                               std::shared_ptr<const v1::RecordRequest> record);
  static Completion RestartRun(const Value& input);
  static Completion DivergeRun(std::string how);
  static Completion SuspendRun(std::uint64_t after_revision);
  static Completion RejectRun(const Value& reason, const v1::ErrorKind& error,
                              std::vector<std::string> failed);
  static void SetAnswer(const Fence& lease, const Completion& completion, v1::Operation& operation);
};

}  // namespace promised::remote
