using System.Text.Json;
using IrsFl.Testbed.Calibration.Fitting;
using IrsFl.Testbed.Formats;

namespace IrsFl.Cli.Reports;

internal static class FitJson
{
    public static string Name(FitVerdict verdict) => verdict.ToString().ToLowerInvariant();

    public static string Of(RoomFit fit, List<string> written)
    {
        static double? Finite(double value) => double.IsFinite(value) ? value : null;
        var nodes = fit.Nodes.Select(node => new
        {
            Log = node.Log.Path,
            node.Log.ReadAs,
            Readings = node.Log.Patterns.Length,
            Patterns = node.DistinctCount,
            node.UsesPhase,
            node.Rank,
            HeldOutErrorDb = Finite(node.HeldOut.ErrorDb),
            HeldOutNmseDb = Finite(node.HeldOut.NmseDb),
            SpreadDb = Finite(node.HeldOut.SpreadDb),
            RepeatScatterDb = Finite(node.RepeatScatterDb),
            Verdict = Name(node.Verdict),
            node.PatternsNeeded,
            LeftOut = node.Log.LeftOut.Select(omission => new
            {
                omission.Place,
                Reason = omission.Reason.ToString().ToLowerInvariant(),
            }),
        });
        var summary = new
        {
            HeldOutErrorDb = Finite(fit.HeldOutErrorDb),
            Verdict = Name(fit.Verdict),
            fit.PatternsNeeded,
            Elements = fit.Groups.Length,
            Groups = fit.Nodes[0].GroupCount,
            Frequencies = fit.File.Channels.SubcarrierCount,
            Nodes = nodes,
            Written = written,
        };
        return JsonSerializer.Serialize(summary, JsonFile.Compact);
    }
}
