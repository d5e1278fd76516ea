using IrsFl.Testbed.Devices;
using IrsFl.TestSupport;

namespace IrsFl.Benchmarks;

/// <summary>Each of a real room's flaws in ten simulated rooms, on a shared clock and running free.</summary>
internal static class RealRooms
{
    private const int RoomCount = 10;

    /// <summary>False if a run stopped.</summary>
    public static bool Run(string[] names)
    {
        Console.WriteLine(
            "situation                  bench  finished  NMSE (dB)       over baseline (dB)  estimate off (dB)  passes"
        );
        var trials = RoomTrial.All.Where(trial => names is [] || names.Contains(trial.Name));
        return trials.Sum(trial => Print(trial, "lab") + Print(trial, "free")) == 0;
    }

    // Returns the runs that stopped.
    private static int Print(RoomTrial trial, string bench)
    {
        var runs = Enumerable.Range(1, RoomCount).AsParallel().SelectMany(seed => Try(trial, bench, seed)).ToArray();
        var nmse = Span(runs.Select(pair => pair.Run.NmseDb));
        var over = trial.Baseline is null ? "" : Span(runs.Select(pair => pair.Run.NmseDb - pair.Baseline!.NmseDb));
        var estimate = Span(runs.Select(pair => pair.Run.EstimateErrorDb));
        var passes = runs.SelectMany(pair => pair.Run.Rounds).Select(round => round.Delivery.Passes).DefaultIfEmpty().Average();
        Rounds.Print($"{trial.Name,-26} {bench,-6} {runs.Length,8}  {nmse,-15} {over,-19} {estimate,-18} {passes,6:F1}");
        return RoomCount - runs.Length;
    }

    private static (RoomRun Run, RoomRun? Baseline)[] Try(RoomTrial trial, string bench, int seed)
    {
        try
        {
            var run = trial.Run(bench, seed);
            return [(run, trial.Baseline?.Invoke(bench, seed, run))];
        }
        catch (DeviceFaultException fault)
        {
            Rounds.Print($"seed {seed} stopped: {fault.Message}");
            return [];
        }
    }

    private static string Span(IEnumerable<double> values) =>
        FormattableString.Invariant($"{values.DefaultIfEmpty().Min():F1} to {values.DefaultIfEmpty().Max():F1}");
}
