#include "client/cpp/api/export.h"

#include <string>
#include <utility>

namespace promised::remote {

void Export::Next(Callback<Piece> done) {
  connection_.transport().Post([this, self = shared_from_this(), done = std::move(done)]() mutable {
    next_ = std::move(done);
    if (end_) return Give(end_->ok() ? absl::StatusOr<Piece>(std::nullopt) : *end_);
    if (stream_ == nullptr) Open();
    stream_->Read();
  });
}

void Export::Stop() {
  connection_.transport().Post([self = shared_from_this()] { self->stream_ = nullptr; });
}

void Export::Open() {
  const auto on_message = [this](const std::string& sent) {
    v1::ExportResponse response;
    if (!response.ParseFromString(sent)) return Give(GarbledResponseError());
    Give(Piece(std::move(response)));
  };
  const auto on_end = [this](const StreamEnd& end) {
    end_ = end.status;
    if (next_) Give(end_->ok() ? absl::StatusOr<Piece>(std::nullopt) : *end_);
  };
  stream_ =
      connection_.transport().Open("Export", {.on_writable = [this] { stream_->WriteLast(""); },
                                              .on_message = on_message,
                                              .on_end = on_end,
                                              .patience = absl::Seconds(30)});
}

void Export::Give(absl::StatusOr<Piece> piece) { std::exchange(next_, nullptr)(std::move(piece)); }

}  // namespace promised::remote
