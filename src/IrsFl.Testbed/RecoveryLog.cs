using System.Collections.Concurrent;
using System.Globalization;
using Serilog.Core;
using Serilog.Events;

namespace IrsFl.Testbed;

/// <summary>Keeps a log's warnings, which tell of retries and recalibrations, until they are taken.</summary>
internal sealed class RecoveryLog : ILogEventSink
{
    // Devices may be used for days with nobody asking.
    private const int MostLines = 10_000;
    private readonly ConcurrentQueue<string> _lines = new();

    public void Emit(LogEvent logEvent)
    {
        if (logEvent.Level == LogEventLevel.Warning)
        {
            _lines.Enqueue(logEvent.RenderMessage(CultureInfo.InvariantCulture));
        }

        if (_lines.Count > MostLines)
        {
            _lines.TryDequeue(out _);
        }
    }

    /// <summary>The lines since the last call.</summary>
    public string[] Take()
    {
        var lines = new List<string>();
        while (_lines.TryDequeue(out var line))
        {
            lines.Add(line);
        }

        return [.. lines];
    }
}
