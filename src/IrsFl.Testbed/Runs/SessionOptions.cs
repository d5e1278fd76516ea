using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Aggregation.Schemes;

namespace IrsFl.Testbed.Runs;

/// <summary>How a <see cref="BenchSession"/> is opened.</summary>
public sealed class SessionOptions
{
    /// <summary>Settings such as <c>nodes.count=4</c>, applied to the bench in order.</summary>
    public IReadOnlyList<string> Overrides { get; init; } = [];

    /// <summary>A new folder for the log, the rounds and the calibrations; null for one under <c>runs/</c>.</summary>
    public string? RunFolder { get; init; }

    /// <summary>The file of a stored calibration of this bench, or null.</summary>
    public string? CalibrationFile { get; init; }

    /// <summary>Whether every received burst is saved as SigMF.</summary>
    public bool Record { get; init; }

    /// <summary>Takes the place of <c>aggregation.scheme</c>.</summary>
    public IScheme? Scheme { get; init; }

    /// <summary>Takes the place of <c>aggregation.method</c>.</summary>
    public ISurfacePlanner? Planner { get; init; }

    /// <summary>What reports call a scheme that the caller carries out by itself.</summary>
    internal string? SchemeName { get; init; }

    internal Observer Observer { get; init; } = Observer.Silent;

    internal IRunReporter? Reporter { get; init; }

    /// <summary>
    /// Makes the session a stream of rounds, which starts with these. A simulated bench takes its number of nodes from them, and
    /// all that rounds need is opened at once.
    /// </summary>
    internal GradientBatch? FirstGradients { get; init; }
}
