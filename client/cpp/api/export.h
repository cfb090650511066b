#pragma once

#include <memory>
#include <optional>

#include "client/cpp/api/connection.h"
#include "client/cpp/rpc/callback.h"
#include "promised/v1/promised.pb.h"

namespace promised::remote {

// One Export stream, read at its consumer's pace. It cannot resume, so it is never retried. The
// calls are for any thread, and must end with Stop before the connection is let go of.
class Export : public std::enable_shared_from_this<Export> {
 public:
  using Piece = std::optional<v1::ExportResponse>;

  explicit Export(Connection& connection) : connection_(connection) {}

  // Gives nothing at the end. One call at a time, and none after the end or an error.
  void Next(Callback<Piece> done);
  void Stop();

 private:
  void Open();
  void Give(absl::StatusOr<Piece> piece);

  Connection& connection_;
  // These belong to the transport's thread.
  std::unique_ptr<Stream> stream_;
  std::optional<absl::Status> end_;
  Callback<Piece> next_;
};

}  // namespace promised::remote
