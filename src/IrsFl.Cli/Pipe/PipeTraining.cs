using System.Numerics.Tensors;
using IrsFl.Testbed;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Datasets;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Runs;

namespace IrsFl.Cli.Pipe;

/// <summary>The requests by which a caller leads the built-in trainer, or logs the figures of its own.</summary>
internal static class PipeTraining
{
    private const int MostNameLetters = 64;

    public static string? SchemeName(PipeRequest request) =>
        request["schemeName"]?.AsText() switch
        {
            null => null,
            { Length: > 0 and <= MostNameLetters } name when !name.Any(char.IsControl) => name,
            _ => throw new InvalidInputException($"A scheme's name is one line of 1 to {MostNameLetters} letters."),
        };

    public static NamedArray[] Train(BenchSession session, PipeRequest request, CancellationToken cancellation)
    {
        request.Allow("data", "rounds", "schemeName");
        var dataFolder = request["data"]?.AsText() is { } data ? DatasetDownload.Locate(data) : null;
        return Offer(session, session.StartTraining(dataFolder, request.Whole("rounds"), SchemeName(request), cancellation));
    }

    public static NamedArray[] Step(BenchSession session, PipeRequest request, CancellationToken cancellation)
    {
        request.Allow("mean");
        var record = session.Rounds.Step(request.Required("mean").AsReal("a list", -1));
        return [NamedArray.Of("accuracy", record.Accuracy), .. Offer(session, session.Rounds.NextGradients(cancellation))];
    }

    public static NamedArray[] Stop(BenchSession session, PipeRequest request)
    {
        request.Allow("cause");
        session.Rounds.StopTraining();
        session.StoppedBy = request["cause"]?.AsText() ?? "The caller ended it.";
        return [];
    }

    public static NamedArray[] Log(BenchSession session, PipeRequest request)
    {
        request.Allow("names", "values");
        var (names, values) = (request["names"]?.AsTexts() ?? [], request.List("values") ?? []);
        session.Rounds.Log(
            names.Length == values.Length && names.Distinct().Count() == names.Length
                ? names.Zip(values).ToDictionary()
                : throw new InvalidInputException("log needs one value for each name, and no name twice.")
        );
        return [];
    }

    private static NamedArray[] Offer(BenchSession session, GradientBatch? batch)
    {
        if (batch is null)
        {
            return [];
        }

        var entries = new double[batch.Nodes.Count * batch.Length];
        foreach (var (node, gradient) in batch.Nodes.Index())
        {
            TensorPrimitives.Multiply(gradient.Entries, batch.Unit, entries.AsSpan(node * batch.Length));
        }

        return
        [
            NamedArray.Of("gradients", entries, batch.Nodes.Count, batch.Length),
            NamedArray.Of("sampleCounts", session.Rounds.SampleCounts!),
        ];
    }
}
