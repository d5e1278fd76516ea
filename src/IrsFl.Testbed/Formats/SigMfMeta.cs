using System.Text.Json;
using System.Text.Json.Serialization;

namespace IrsFl.Testbed.Formats;

/// <summary>The metadata of a SigMF 1.2 recording of bursts, with our own fields under the extension <c>irsfl</c>.</summary>
internal sealed record SigMfMeta(
    SigMfGlobal Global,
    IReadOnlyList<SigMfCapture> Captures,
    IReadOnlyList<SigMfAnnotation> Annotations
)
{
    /// <summary>For several antennas or for votes, which a reader of version 2 would get wrong.</summary>
    public const string ThirdFormat = "irsfl-recording/3";
    public const string Format = "irsfl-recording/2";
    public const string FirstFormat = "irsfl-recording/1";
    public const string MetaExtension = ".sigmf-meta";
    public const string DataExtension = ".sigmf-data";
    public const int SampleBytes = 8;

    public static SigMfMeta Read(string path) =>
        JsonFile.Parse<SigMfMeta>(InputFile.ReadUtf8(path, limitMebibytes: 256).Span, path, format: null) is var meta
        && meta.Global.Format is ThirdFormat or Format or FirstFormat
            ? meta
            : throw JsonFile.WrongFormat(path, meta.Global.Format, FirstFormat, Format, ThirdFormat);
}

internal sealed record SigMfGlobal(
    [property: JsonPropertyName("core:sample_rate")] double SampleRateHz,
    [property: JsonPropertyName("irsfl:format")] string Format,
    [property: JsonPropertyName("irsfl:fft_size")] int FftSize,
    [property: JsonPropertyName("irsfl:prefix_samples")] int PrefixSamples,
    [property: JsonPropertyName("irsfl:subcarriers")] int SubcarrierCount
)
{
    [JsonPropertyName("core:datatype")]
    public string Datatype { get; } = "cf32_le";

    [JsonPropertyName("core:version")]
    public string Version { get; } = "1.2.0";

    [JsonPropertyName("core:extensions")]
    public object[] Extensions { get; } =
    [
        new
        {
            Name = "irsfl",
            Version = "2.0.0",
            Optional = true,
        },
    ];

    /// <summary>The antennas, whose samples lie interleaved; null for one.</summary>
    [JsonPropertyName("core:num_channels")]
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public int? AntennaCount { get; init; }

    [JsonPropertyName("core:hw")]
    public string Hardware { get; init; } = "";

    [JsonPropertyName("core:recorder")]
    public string Recorder { get; init; } = "";
}

/// <summary>One burst. Its global index is its start on the radios' clock.</summary>
internal sealed record SigMfCapture(
    [property: JsonPropertyName("core:sample_start")] long SampleStart,
    [property: JsonPropertyName("core:global_index")] long StartTicks,
    [property: JsonPropertyName("core:frequency")] double CarrierHz
);

internal sealed record SigMfAnnotation(
    [property: JsonPropertyName("core:sample_start")] long SampleStart,
    [property: JsonPropertyName("core:sample_count")] int SampleCount,
    [property: JsonPropertyName("irsfl:purpose")] string Purpose,
    [property: JsonPropertyName("irsfl:round")] int Round,
    [property: JsonPropertyName("irsfl:level")] double Level
)
{
    [JsonPropertyName("core:label")]
    public string Label => Purpose;

    [JsonPropertyName("irsfl:pattern")]
    public string? Pattern { get; init; }

    /// <summary>Why the burst was not used.</summary>
    [JsonPropertyName("irsfl:fault")]
    public string? Fault { get; init; }

    [JsonPropertyName("irsfl:burst")]
    public JsonElement? Burst { get; init; }
}
