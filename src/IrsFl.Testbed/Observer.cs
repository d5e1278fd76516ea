using Serilog;
using Serilog.Core;

namespace IrsFl.Testbed;

internal delegate void ProgressHandler(string stage, long done, long total, string detail);

/// <summary>Where long work tells what it does.</summary>
internal sealed record Observer(ILogger Log, ProgressHandler Progress)
{
    public static Observer Silent { get; } = new(Logger.None, (_, _, _, _) => { });
}
