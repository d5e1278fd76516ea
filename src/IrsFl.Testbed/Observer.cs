using Serilog;
using Serilog.Core;

namespace IrsFl.Testbed;

internal delegate void ProgressHandler(string stage, long done, long total, string detail);

/// <summary>Where long work tells what it does.</summary>
internal sealed record Observer(ILogger Log, ProgressHandler Progress)
{
    public static Observer Silent { get; } = new(Logger.None, (_, _, _, _) => { });

    /// <summary>The log's warnings, if they are kept.</summary>
    public RecoveryLog? Recoveries { get; private init; }

    /// <summary>This observer, with the log's warnings kept from now on.</summary>
    public Observer KeepingRecoveries()
    {
        if (Recoveries is not null)
        {
            return this;
        }

        var recoveries = new RecoveryLog();
        var both = new LoggerConfiguration().WriteTo.Sink(recoveries).WriteTo.Logger(Log).CreateLogger();
        return this with { Log = both, Recoveries = recoveries };
    }
}
