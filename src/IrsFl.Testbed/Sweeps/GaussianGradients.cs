using System.Globalization;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Sweeps;

/// <summary>Takes the trainer's place, whose gradient has only one length, in a run that has <see cref="Setting"/>.</summary>
internal sealed class GaussianGradients(BenchSettings bench, int length) : IWorkload
{
    /// <summary>Only the first round must sound the channels, so it comes on top of the bench's rounds and does not count.</summary>
    public const int UncountedRounds = 1;
    private const string Prefix = "entries=";

    /// <summary>It names a run and its row of a table as the bench's settings do, but is no key of the bench.</summary>
    public static string Setting(int length) => Invariant($"{Prefix}{length}");

    public static bool IsSetting(string setting) => setting.StartsWith(Prefix, StringComparison.Ordinal);

    /// <summary>Null for a run that trains.</summary>
    public static GaussianGradients? For(BenchSettings bench, IEnumerable<string> settings) =>
        settings.FirstOrDefault(IsSetting) is { } setting
            ? new GaussianGradients(bench, int.Parse(setting[Prefix.Length..], CultureInfo.InvariantCulture))
            : null;

    public GradientBatch? Gradients(int round, CancellationToken cancellation)
    {
        double[] Draw(int node)
        {
            var random = new SeededRandom(bench.Seed, "Gaussian gradients", round, node);
            return [.. Enumerable.Range(0, length).Select(_ => random.NextGaussian())];
        }

        return round > UncountedRounds + bench.Training.Rounds
            ? null
            : new GradientBatch([.. Enumerable.Range(0, bench.Nodes.Count).Select(Draw)], null, bench.Nodes.Count);
    }
}
