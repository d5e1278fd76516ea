using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Runs;

/// <summary>A round as the receiver makes it from the recording. The difference is from the run's aggregate, over its largest entry.</summary>
internal sealed record ReplayedRound(int Round, int Bursts, int Rejected, double Difference, double[] Aggregate)
{
    // Leaves room for another processor's rounding.
    public bool Matches => Difference <= 1e-9;
}

/// <summary>Puts a run's recording through the receiver again, with no devices.</summary>
internal static class Replay
{
    public static IEnumerable<ReplayedRound> Rounds(string runFolder)
    {
        if (!RunFolder.ReadManifest(runFolder).Recorded || !File.Exists(Recorder.StemOf(runFolder, 1) + SigMfMeta.MetaExtension))
        {
            throw new InvalidInputException($"{runFolder}: this run has no recorded round; make one with --record.");
        }

        var finished = RoundsCsv.Read(Path.Combine(runFolder, RunFolder.RoundsName)).Count(record => record is not null);
        return Enumerable.Range(1, finished).Select(round => ReplayRound(Recorder.StemOf(runFolder, round), round));
    }

    private static ReplayedRound ReplayRound(string stem, int round)
    {
        var stored = NpyReader.ReadFlat(stem + Recorder.AggregateSuffix);
        using var recording = new RecordedRound(stem);
        var aggregate = new double[stored.Length];
        Array.Fill(aggregate, double.NaN);
        var usedCount = recording.Decode(aggregate);
        var difference = 0.0;
        for (var entry = 0; entry < stored.Length; entry++)
        {
            // Constant entries are never sent: the reported means are all there is.
            var isConstant =
                stored.Length == 1
                || stored[entry] == stored[Math.Abs(entry - 1)]
                || stored[entry] == stored.ElementAtOrDefault(entry + 1);
            aggregate[entry] = double.IsNaN(aggregate[entry]) && isConstant ? stored[entry] : aggregate[entry];
            difference = Math.Max(
                difference,
                double.IsNaN(aggregate[entry]) ? double.PositiveInfinity : Math.Abs(aggregate[entry] - stored[entry])
            );
        }

        var relative = difference == 0 ? 0 : difference / stored.Max(Math.Abs);
        return new ReplayedRound(
            round,
            recording.DataBursts.Length,
            recording.DataBursts.Length - usedCount,
            relative,
            aggregate
        );
    }
}
