using System.Buffers;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text.Json;
using IrsFl.Testbed;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Settings;

namespace IrsFl.Cli.Pipe;

/// <summary>Reads requests. Gradients may fill much of the memory, so they go straight into rows that later rounds reuse.</summary>
internal sealed class PipeReader(Stream stream)
{
    private const int MostLineBytes = 64 << 20;
    private const int ChunkValues = 4096;
    private double[][]? _gradients;
    private double[][]? _spareRows;

    /// <summary>The next request; null at the end of the stream, even within a message.</summary>
    /// <exception cref="InvalidInputException">The line is malformed, so that the next one cannot be found.</exception>
    public PipeRequest? Read()
    {
        try
        {
            using var line = JsonDocument.Parse(ReadLine(), new JsonDocumentOptions { AllowDuplicateProperties = false });
            var given = line.RootElement.EnumerateObject().Where(field => field.Value.ValueKind != JsonValueKind.Null);
            _gradients = null;
            List<NamedArray> fields = [.. given.Select(field => ReadField(field.Name, field.Value))];
            return new PipeRequest(fields) { Gradients = _gradients };
        }
        catch (EndOfStreamException)
        {
            return null;
        }
        catch (Exception cause) when (cause is JsonException or InvalidOperationException or FormatException or KeyNotFoundException)
        {
            throw new InvalidInputException($"stdin: this is no message of {PipeMessage.Format}: {cause.Message}", cause);
        }
    }

    /// <summary>Takes back the rows of a request that is done. Any thread may call this.</summary>
    public void Recycle(PipeRequest request)
    {
        if (request.Gradients is { } rows)
        {
            Volatile.Write(ref _spareRows, rows);
        }
    }

    private ReadOnlyMemory<byte> ReadLine()
    {
        var line = new ArrayBufferWriter<byte>();
        for (var next = stream.ReadByte(); next != '\n'; next = stream.ReadByte())
        {
            line.Write([next >= 0 ? (byte)next : throw new EndOfStreamException()]);
            if (line.WrittenCount > MostLineBytes)
            {
                throw new FormatException("its line is longer than 64 MiB.");
            }
        }

        return line.WrittenMemory;
    }

    private NamedArray ReadField(string name, JsonElement value) =>
        value.ValueKind switch
        {
            JsonValueKind.String => NamedArray.Of(name, value.GetString()!),
            JsonValueKind.Number => NamedArray.Of(name, value.GetDouble()),
            JsonValueKind.Array => NamedArray.Of(name, value.EnumerateArray().Select(text => text.GetString() ?? "").ToArray()),
            JsonValueKind.Object => ReadArray(name, value),
            _ => NamedArray.Of(name, [value.GetBoolean()]),
        };

    private NamedArray ReadArray(string name, JsonElement description)
    {
        var type = description.GetProperty("type").GetString();
        int[] shape = [.. description.GetProperty("shape").EnumerateArray().Select(length => length.GetInt32())];
        var count = shape.Aggregate(1.0, (product, length) => product * length);
        if (type is not ("f4" or "f8" or "i4" or "c16") || shape.Any(length => length < 0) || !(count <= RawNumbers.MaxValues))
        {
            throw new FormatException($"{name} must be of the type f4, f8, i4 or c16, with 2^28 values at most.");
        }

        if (name == "gradients" && type != "c16" && shape is [> 0 and <= BenchSettings.MaxNodes, > 0])
        {
            _gradients = ReadRows(type, shape[0], shape[1]);
            return new NamedArray(name, ArrayKind.Real, shape);
        }

        return type == "c16"
            ? ReadComplex(name, shape, (int)count)
            : new NamedArray(name, ArrayKind.Real, shape) { Values = RawNumbers.Read(stream, type, false, (int)count) };
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private NamedArray ReadComplex(string name, int[] shape, int count)
    {
        var real = GC.AllocateUninitializedArray<double>(count);
        var imaginary = GC.AllocateUninitializedArray<double>(count);
        Span<Complex> chunk = stackalloc Complex[ChunkValues];
        for (var start = 0; start < count; start += ChunkValues)
        {
            var values = chunk[..Math.Min(ChunkValues, count - start)];
            stream.ReadExactly(MemoryMarshal.AsBytes(values));
            for (var i = 0; i < values.Length; i++)
            {
                real[start + i] = values[i].Real;
                imaginary[start + i] = values[i].Imaginary;
            }
        }

        return new NamedArray(name, ArrayKind.Complex, shape) { Values = real, Imaginary = imaginary };
    }

    private double[][] ReadRows(string type, int nodeCount, int length)
    {
        var rows = Interlocked.Exchange(ref _spareRows, null);
        if (rows?.Length != nodeCount || rows[0].Length != length)
        {
            rows = [.. Enumerable.Range(0, nodeCount).Select(_ => GC.AllocateUninitializedArray<double>(length))];
        }

        Array.ForEach(rows, row => RawNumbers.Fill(stream, type, false, row));
        return rows;
    }
}
