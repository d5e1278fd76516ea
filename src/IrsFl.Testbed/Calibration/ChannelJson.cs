using System.Text.Json.Serialization;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Calibration;

/// <summary>A channel file as JSON. A calibration keeps its band, noise and geometry in its measurement alone.</summary>
internal sealed record ChannelJson(
    string Format,
    [property: JsonPropertyOrder(1)] JsonTensor Direct,
    [property: JsonPropertyOrder(2)] JsonTensor Cascade
)
{
    private const int LimitMebibytes = 1536;
    private const string NotJson =
        "not a channel file, which is JSON or is named .npz or .mat. "
        + "'irsfl fit' makes one from a log of patterns and readings, and 'irsfl calibrate' measures one";

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public string? Origin { get; init; }

    public Measurement? Measurement { get; init; }

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public JsonTensor? FrequenciesHz { get; init; }

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public double? NoisePower { get; init; }

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public int? IrsRows { get; init; }

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public int? IrsColumns { get; init; }

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public JsonTensor? Beta { get; init; }

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public JsonTensor? States { get; init; }

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    [JsonConverter(typeof(JsonIntegers))]
    public IReadOnlyList<int>? Groups { get; init; }

    [JsonConverter(typeof(JsonIntegers))]
    public IReadOnlyList<int>? DeadElements { get; init; }

    public static ChannelFile Read(string path)
    {
        var stored = JsonFile.ReadCheckingKeys<ChannelJson>(path, ChannelFile.Formats, LimitMebibytes, NotJson);
        return InvalidInputException.At(path, stored.ToFile);
    }

    public static void Write(string path, ChannelFile file)
    {
        var channels = file.Channels;
        int[] links = [channels.NodeCount, channels.SubcarrierCount];
        var direct = JsonTensor.Of(channels.Direct, channels.DirectShape);
        var cascade = JsonTensor.Of(channels.Cascade, [.. channels.DirectShape, channels.ElementCount]);
        var unmeasured = file.Measurement is null ? file : null;
        var stored = new ChannelJson(file.Format, direct, cascade)
        {
            Origin = file.Origin,
            Measurement = file.Measurement,
            FrequenciesHz = unmeasured?.FrequenciesHz is { } hertz ? new JsonTensor([hertz.Count], [.. hertz]) : null,
            NoisePower = unmeasured?.NoisePower,
            IrsRows = unmeasured?.IrsRows,
            IrsColumns = unmeasured?.IrsColumns,
            Beta = file.Beta is { } beta ? new JsonTensor(links, [.. beta]) : null,
            States = file.FlatStates() is { } states ? JsonTensor.Of(states, file.Surface.States!.Count, links[1]) : null,
            Groups = file.Surface.Groups,
            DeadElements = file.Surface.DeadElements,
        };
        JsonFile.Write(path, stored);
    }

    private ChannelFile ToFile()
    {
        var direct =
            Format == ChannelFile.AntennasFormat
                ? Direct.AsComplex("direct", "K x N x M", -1, -1, -1)
                : Direct.AsComplex("direct", "K x N", -1, -1);
        if (direct is [])
        {
            throw new InvalidInputException("direct is empty; it needs at least one node and one subcarrier.");
        }

        var nodeCount = Direct.Shape[0];
        var subcarrierCount = Direct.Shape[1];
        var links = Invariant($"{nodeCount} x {subcarrierCount}");
        var cascade = Cascade.AsComplex("cascade", $"{string.Join(" x ", Direct.Shape[..^1])} x P", [.. Direct.Shape[..^1], -1]);
        var reflections = States?.AsComplex("states", Invariant($"states x {subcarrierCount}"), -1, subcarrierCount);
        var surface = new Surface
        {
            States = reflections is null ? null : ChannelFile.StatesOf(reflections, subcarrierCount),
            Groups = Groups,
            DeadElements = DeadElements ?? [],
        };
        return new ChannelFile(new ChannelSet(nodeCount, subcarrierCount, direct, cascade), surface)
        {
            Origin = Origin,
            Measurement = Measurement,
            FrequenciesHz = FrequenciesHz?.AsArray("frequenciesHz").AsReal("one for each subcarrier", subcarrierCount),
            NoisePower = NoisePower,
            IrsRows = IrsRows,
            IrsColumns = IrsColumns,
            Beta = Beta?.AsArray("beta").AsReal(links, nodeCount, subcarrierCount),
        };
    }
}
