using System.Diagnostics;
using System.Globalization;
using IrsFl.Testbed;
using Serilog;
using Serilog.Core;
using Serilog.Events;

namespace IrsFl.Cli;

/// <summary>Progress on stderr: one line that redraws on a terminal, and a plain line every tenth of the way when piped.</summary>
internal sealed class ProgressDisplay : IDisposable, ILogEventSink
{
    private const int BarWidth = 24;
    private readonly Lock _gate = new();
    private readonly Stopwatch _sinceDrawn = Stopwatch.StartNew();
    private (string Stage, long Tenth) _printed;
    private int _drawnLength;

    public ProgressDisplay() =>
        Observer = new Observer(new LoggerConfiguration().MinimumLevel.Warning().WriteTo.Sink(this).CreateLogger(), Report);

    /// <summary>Shows progress and warnings here.</summary>
    public Observer Observer { get; }

    // An error ends the command, which prints it.
    public void Emit(LogEvent logEvent)
    {
        if (logEvent.Level == LogEventLevel.Warning)
        {
            Note($"warning: {logEvent.RenderMessage(CultureInfo.InvariantCulture)}");
        }
    }

    /// <summary>A total of 0 is not known; a pipe then gets every tenth step.</summary>
    public void Report(string stage, long done, long total, string detail)
    {
        lock (_gate)
        {
            var now = (stage, total > 0 ? 10 * done / total : done / 10);
            var count = total > 0 ? $"{done}/{total}" : $"{done}";
            if (Console.IsErrorRedirected)
            {
                if (now != _printed && now.Item2 > 0)
                {
                    Terminal.Note($"{stage} {count} {detail}".TrimEnd());
                }
            }
            else if (now != _printed || _sinceDrawn.ElapsedMilliseconds > 50)
            {
                var bar = new string('#', (int)Math.Min(BarWidth, BarWidth * done / Math.Max(total, 1))).PadRight(BarWidth, '.');
                Draw(Terminal.Printable(total > 0 ? $"{stage} [{bar}] {count} {detail}" : $"{stage} {count} {detail}"));
            }

            _printed = now;
        }
    }

    /// <summary>A line that stays, above the progress line.</summary>
    public void Note(string text)
    {
        lock (_gate)
        {
            Dispose();
            Terminal.Note(text);
        }
    }

    public void Dispose()
    {
        if (_drawnLength > 0)
        {
            Draw("");
        }
    }

    private void Draw(string line)
    {
        line = line[..Math.Min(line.Length, Math.Max(Console.WindowWidth - 1, 40))];
        Console.Error.Write($"\r{line.PadRight(_drawnLength)}\r");
        _drawnLength = line.Length;
        _sinceDrawn.Restart();
    }
}
