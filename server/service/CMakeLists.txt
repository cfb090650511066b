promised_add_folder(promised_service
  SOURCES advance_call.cc batch.cc commands.cc explain.cc export_stream.cc history_watch.cc id_watch.cc
    journal_page.cc list.cc
    open_calls.cc operations.cc page_token.cc plain_encoding.cc queries.cc queue_report.cc read_store.cc redactor.cc
    render.cc response_builder.cc service.cc session.cc settled_scan.cc survey.cc topic_page.cc
    value_reader.cc
    waits.cc watch.cc
  PUBLIC promised_access promised_backup promised_commit promised_monitoring)
